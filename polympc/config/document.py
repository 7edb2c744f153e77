"""An experiment's data with its origin, so that any value can say where it was written."""

import copy
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from polympc.config import yaml
from polympc.config.errors import InputError, shown
from polympc.config.given import PythonObject, as_argument
from polympc.config.reading import Reading
from polympc.config.text import read_text
from polympc.config.yaml import KeyPath

MAX_MEGABYTES = 1


@dataclass
class Document:
    data: Any
    source: Path | None = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    replaced: list[KeyPath] = field(default_factory=list)  # by --set
    files: dict[KeyPath, Path] = field(default_factory=dict)  # the other files that it names, by the key that does
    text: str = ""
    readings: dict[KeyPath, Reading] = field(default_factory=dict)  # of the signals that come from files

    @classmethod
    def read(cls, path: Path) -> "Document":
        text = read_text(path, max_megabytes=MAX_MEGABYTES)
        data, lines = yaml.parse(text, str(path))
        return cls(data, path, lines, text=text)

    @classmethod
    def of(cls, data: Mapping[str, Any]) -> "Document":
        return cls(_plain(data))

    @property
    def root(self) -> "Entry":
        return Entry(self.data, (), self)

    @property
    def sources(self) -> list[Path]:
        """This file and those that it names."""
        return [*self.files.values(), *([self.source.resolve()] if self.source else [])]

    def relocated(self, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        """For a file in `folder`. Inside the original's folder its paths are relative, so both can move together."""
        data, source, folder = copy.deepcopy(data), self.source, folder.resolve()
        home = source.resolve().parent if source else Path.cwd()
        for keys, file in self.files.items():
            entry = holder = Entry(data)
            for key in keys:
                if not (key == "model" and isinstance(entry.value, str)):  # a short form
                    holder, entry = entry, entry / key
            if isinstance(entry.value, str):  # otherwise the file's table has been written out
                together = folder.is_relative_to(home) and folder.anchor == file.anchor
                path = Path(os.path.relpath(file, folder) if together else file).as_posix()
                function = re.search(r":\s*[\w.]+\s*$", entry.value)
                holder.value[entry.path[-1]] = path + (function[0] if function else "")
        return data

    def variant(self) -> "Document":
        """A copy to change."""
        return Document(copy.deepcopy(self.data), self.source, self.lines, list(self.replaced))

    def replace(self, assignment: str) -> None:
        """Apply `a.b=VALUE`."""
        key, equals, text = assignment.partition("=")
        if not equals or not all(key.strip().split(".")):
            raise InputError(f"{shown(assignment)} is not KEY=VALUE", "Write, say, --set seed=2.", file="--set")
        self.replaced.append(self.assign(key, yaml.parse(text, f"--set {key}")[0]))

    def assign(self, key: str, value: Any) -> KeyPath:
        """Put `value` at `a.b`, and say where that is."""
        holder, parts, path = self.data, key.strip().split("."), []
        while True:
            name = _take_key(holder, parts, key)
            path.append(name)
            if not parts:
                break
            inner = holder.get(name) if isinstance(holder, dict) else holder[name]
            if isinstance(inner, str) and name in _SHORT_FORMS:
                inner = {_SHORT_FORMS[str(name)]: inner}
            holder[name] = holder = {} if inner is None else inner
        holder[name] = value
        return tuple(path)


_SHORT_FORMS = {"reactor": "model", "estimator": "type"}  # `reactor: NAME` stands for `reactor: {model: NAME}`


def _take_key(holder: Any, parts: list[str], key: str) -> str | int:
    """Remove from `parts` the next key into `holder`: a list's index, or a name, which may itself hold dots."""
    if isinstance(holder, list) and parts[0].isdecimal() and int(parts[0]) < len(holder):
        return int(parts.pop(0))
    if not isinstance(holder, dict):
        raise InputError(f"{shown(holder)} has no part {parts[0]!r}", "Replace the whole value.", file=f"--set {key}")
    length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in holder), 1)
    return ".".join(parts.pop(0) for _ in range(length))


def _plain(value: Any, path: KeyPath = ()) -> Any:
    """A copy of a Python caller's data in the types that YAML gives."""
    if len(path) > yaml.MAX_DEPTH:
        raise InputError(f"the nesting is deeper than the limit of {yaml.MAX_DEPTH}", "Flatten it.")
    if isinstance(value, Mapping):
        own_law = path[:1] == ("controllers",) and len(path) == 2 and ":" in str(value.get("type", path[1]))
        return {
            str(key): PythonObject(item)
            if _is_model(key, item)
            else as_argument(item)
            if own_law and key not in ("type", "model", "estimator")
            else _plain(item, (*path, str(key)))
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_plain(item, (*path, i)) for i, item in enumerate(value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return as_argument(value) if path[:2] == ("study", "sweep") else value


def _is_model(key: object, value: Any) -> bool:
    data = str | Mapping | list | int | float | np.ndarray | np.generic | os.PathLike | None
    return key in ("reactor", "model") and not isinstance(value, data)


@dataclass(frozen=True)
class Entry:
    """One value of a document. `entry / "key"` goes down; a key that is absent has the value None."""

    value: Any
    path: KeyPath = ()
    document: Document = field(default_factory=lambda: Document(None))

    def __truediv__(self, key: str | int) -> "Entry":
        try:
            value = None if isinstance(self.value, str) else self.value[key]
        except (LookupError, TypeError):
            value = None
        return Entry(value, (*self.path, key), self.document)

    def items(self) -> list[tuple[str, "Entry"]]:
        if not isinstance(self.value, dict | None):
            raise self.error(f"a mapping is needed here, not {shown(self.value)}", "Write {name: value}.")
        return [(key, self / key) for key in self.value or {}]

    def given(self) -> dict[str, Any]:
        """The mapping without its empty keys, which say nothing."""
        return {key: entry.value for key, entry in self.items() if entry.value is not None}

    def elements(self) -> list["Entry"]:
        return [self / i for i in range(len(self.value or []))]

    @property
    def folder(self) -> Path:
        return self.document.source.parent if self.document.source else Path()

    def file(self, name: str) -> Path:
        """The file that this entry names, relative to the document."""
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
        if "\\" in name and not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
            path = self.folder / name.replace("\\", "/")  # written on Windows
        if not os.path.isfile(path):  # noqa: PTH113
            raise self.error(f"there is no file {path}", "The path is relative to the experiment file.")
        self.document.files[self.path] = path.resolve()
        return path

    def error(self, cause: str, hint: str = "") -> InputError:
        document, key = self.document, yaml.dotted(self.path)
        file = str(document.source) if document.source else None
        error = InputError(cause, hint, file=file, key=key)
        written = [self.path[:n] for n in range(len(self.path), 0, -1)]
        overlaps = any(path in written for path in document.replaced) or (
            self.path not in document.lines and any(path[: len(self.path)] == self.path for path in document.replaced)
        )
        if self.path and overlaps:
            error.key = f"--set {key}"
        elif file:
            error.line = next((document.lines[path] for path in written if path in document.lines), 1)
        return error

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this entry's place to an InputError that has none yet."""
        try:
            yield
        except InputError as error:
            if error.file or error.key:
                raise
            raise self.error(error.cause, error.hint) from None
