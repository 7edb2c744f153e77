"""Blocks of the file as pydantic models, whose errors name the place and the remedy."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import pydantic
from pydantic import BeforeValidator, ConfigDict, WithJsonSchema, model_validator

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest


class FieldError(InputError):
    """Raised in a validator for a key below the field being checked."""

    def __init__(self, below: tuple[str | int, ...], cause: str, hint: str) -> None:
        super().__init__(cause, hint)
        self.below = below


class Section(pydantic.BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, use_attribute_docstrings=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict | None):
            return data
        known = {own.alias or key: own for key, own in cls.model_fields.items()}
        for key in data or {}:
            if key not in known and cls.model_config["extra"] == "forbid":
                hint = "Put a space after the colon." if ":" in key else suggest(key, known)
                raise FieldError((key,), f"unknown key {shown(key)}", hint)
        given = {key: value for key, value in (data or {}).items() if value is not None}  # `key:` alone says nothing
        return given | {key: _choice(given[key], own.annotation) for key, own in known.items() if key in given}

    @classmethod
    def read(cls, entry: Entry, context: object = None) -> Self:
        try:
            return cls.model_validate({} if entry.value is None else entry.value, context=context)
        except pydantic.ValidationError as failure:
            raise _explained(entry, failure.errors()[0]) from None

    @classmethod
    def checked(cls, entry: Entry) -> Entry:
        """The block as it was validated, with its defaults, for a reader whose own errors must name a line."""
        return replace(entry, value=cls.read(entry).model_dump(exclude_none=True, by_alias=True))

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


def _choice(value: Any, annotation: Any) -> Any:
    """One of a field's fixed choices may be written in any case, as EKF is."""
    forms = (annotation, *get_args(annotation))  # it may be optional
    choices = [choice for form in forms if get_origin(form) is Literal for choice in get_args(form)]
    return value.lower() if isinstance(value, str) and value.lower() in choices else value


def _explained(entry: Entry, detail: Mapping[str, Any]) -> InputError:
    own = detail.get("ctx", {}).get("error")
    for key in (*detail["loc"], *getattr(own, "below", ())):
        entry = entry / key
    if isinstance(own, InputError):
        return entry.error(own.cause, own.hint)
    given = shown(detail["input"])
    match detail["type"]:
        case "missing":
            return entry.error("this key is missing", "Add it; `polympc new mma_solution` prints a whole file.")
        case "literal_error":
            choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"]) or [detail["ctx"]["expected"]]
            return entry.error(f"{given} is not one of the choices", suggest(detail["input"], choices))
        case "model_type" | "dict_type":
            return entry.error(f"a mapping is needed here, not {given}", "Write {key: value}.")
        case "less_than_equal":
            limit = f"{detail['ctx']['le']:,}"
            return entry.error(f"{given} is above the limit of {limit}", f"Use at most {limit}.")
    return entry.error(f"{given} does not fit here", detail["msg"].replace("Input", "It", 1) + ".")


def _whole(value: Any) -> Any:
    quoted = isinstance(value, str) and re.fullmatch(r"\d{1,18}", value.strip())
    return int(value) if quoted or (isinstance(value, float) and value.is_integer()) else value


def loosely(*forms: dict[str, Any]) -> WithJsonSchema:
    """For a field whose forms are checked by hand: how it appears in the JSON Schema."""
    return WithJsonSchema(forms[0] if len(forms) == 1 else {"anyOf": list(forms)})


QUANTITY = {"type": ["number", "string"]}

Whole = Annotated[int, BeforeValidator(_whole)]
Quantity = Annotated[Any, loosely(QUANTITY)]
Quantities = Annotated[Any, loosely(QUANTITY, {"type": "array"})]  # one, or a list for a vector
