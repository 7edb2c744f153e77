"""The experiment file as a whole."""

import re
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, field_validator

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.section import Quantity, Section, Whole
from polympc.controllers import TYPES
from polympc.controllers.settings import LawSettings
from polympc.controllers.user.settings import UserLawSettings
from polympc.fitting.settings import FitSettings
from polympc.live.settings import LiveSettings
from polympc.loop.settings import PlantSettings
from polympc.loop.tuning import TuneSettings
from polympc.problem.limit_settings import LimitSettings
from polympc.problem.nominal import without_reported
from polympc.problem.problem import Problem
from polympc.problem.sensors import Measure
from polympc.problem.settings import with_model
from polympc.reactors import BUILT_IN
from polympc.reactors.settings import ReactorSettings
from polympc.reactors.signals import Signal
from polympc.study.settings import StudySettings
from polympc.trajectory.batch import followed
from polympc.trajectory.settings import TrajectorySettings

FORMAT = 1
MAX_CONTROLLERS = 100

_USERS = r"\.py\s*(:|$)"  # the type of a user's law


class ExperimentSettings(Section):
    """A polympc experiment."""

    format: Whole = FORMAT
    """The version of this file format."""
    reactor: Any
    """A built-in reactor's name, or a mapping."""
    duration: Quantity = None
    sample_time: Quantity = None
    setpoint: dict[str, Signal] = {}
    """By variable: a value, a table of [time, value], {file: NAME.csv}, a parameter, or `trajectory`."""
    limits: dict[str, LimitSettings] = {}
    """On any state, input or expression. Those on inputs are hard, and the others soft."""
    measure: Measure = None
    """The sensors: `all` states, a list, or a mapping to each one's options. Default: the model's own."""
    plant: PlantSettings = PlantSettings()
    """What the controllers are not told."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Of the sensors' noise."""
    controllers: dict[str, Any] = {}
    """By label. The label is the type, unless `type` is given."""
    tune: TuneSettings = TuneSettings()
    """How `polympc tune` works."""
    trajectory: TrajectorySettings | None = None
    """What `polympc optimize` is to reach."""
    fit: FitSettings | None = None
    """The data of `polympc fit`, and what it estimates."""
    study: StudySettings | None = None
    """What `polympc study` varies, and what counts as in specification."""

    live: LiveSettings | None = None
    """The real plant's link and tags, for `polympc live`."""

    @field_validator("format")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != FORMAT:
            raise InputError(f"this polympc reads format {FORMAT}, not {version}", "Upgrade polympc.")
        return version


def has_loop(root: Entry) -> bool:
    """Only a file that is there to optimize or fit can do without controllers."""
    given = set(root.given())
    return bool(given & {"controllers", "study", "live"}) or not given & {"trajectory", "fit"}


def check_outline(root: Entry) -> None:
    """All that can be checked before the model is built, which takes seconds."""
    if root.value is None:
        raise root.error("the file is empty", "`polympc new mma_solution` prints one to start from.")
    ExperimentSettings.read(root)
    if not has_loop(root):
        return
    for name, entry in (root / "setpoint").items():
        if entry.value == "trajectory" and (root / "trajectory").value is None:
            raise entry.error(f"there is no `trajectory:` block for {name} to follow", "Add one, or give the setpoint.")
    for key in ("duration", "sample_time", "controllers")[bool(followed(root)) :]:
        if (root / key).value is None:
            raise (root / key).error("this key is missing", "Add it; `polympc new mma_solution` prints a whole file.")
    entries = (root / "controllers").items()
    if not 0 < len(entries) <= MAX_CONTROLLERS:
        cause = f"there are {len(entries)} controllers; the limit is {MAX_CONTROLLERS}, and one is needed"
        raise (root / "controllers").error(cause, "Write, say, `controllers: {pid: {}}`.")
    for label, entry in entries:
        _type_of(label, entry)


def read_controllers(block: Entry, problem: Problem) -> tuple[dict[str, LawSettings], dict[str, Problem]]:
    """Each one's settings, and the problem as it is told it."""
    controllers, told, lean = {}, {}, _lean(problem, block)
    for label, entry in block.items():
        kind = _type_of(label, entry)
        typed = Entry((entry.value or {}) | {"type": kind}, entry.path, entry.document)
        whole = kind not in TYPES or kind == "batch_end"  # a user's law has the do-mpc model, and batch_end the task's
        own = problem if whole else lean
        told[label] = own if (entry / "model").value is None else with_model(problem, entry / "model")
        controllers[label] = TYPES.get(kind, UserLawSettings).read(typed, told[label])
        controllers[label].check(typed, told[label])
    return controllers, told


def _lean(problem: Problem, block: Entry) -> Problem:
    """With no state that is only reported, unless the file asks a controller for something that follows from one."""
    lean = without_reported(problem) or problem
    elsewhere = repr([block.value, (block.document.root / "live").value])
    gone = set(problem.variables) - set(lean.variables)
    return problem if any(name.partition("[")[0] in elsewhere for name in gone) else lean


def _type_of(label: str, entry: Entry) -> str:
    given = dict(entry.items()).get("type")
    kind = label if given is None or given.value is None else given.value
    if isinstance(kind, str) and kind.lower() in TYPES:
        return kind.lower()
    if not (isinstance(kind, str) and re.search(_USERS, kind, re.IGNORECASE)):
        own = " For your own law, write FILE.py:Class." if given else " A label of your own needs `type:`."
        hint = suggest(kind, TYPES) + own
        raise (given or entry).error(f"there is no controller type {shown(kind)}", hint)
    return kind


def schema() -> dict[str, Any]:
    models: list[Any] = [ExperimentSettings, ReactorSettings, UserLawSettings, *TYPES.values()]
    found, shared = TypeAdapter.json_schemas([(model, "validation", TypeAdapter(model)) for model in models])
    definitions = shared["$defs"]
    root = definitions.pop("ExperimentSettings")
    reference = {key[0]: value for key, value in found.items()}
    for kind, model in TYPES.items():
        definitions[model.__name__].pop("required")
        definitions[model.__name__]["properties"]["type"] |= {"const": kind}
    definitions["UserLawSettings"]["properties"]["type"] |= {"pattern": _USERS}
    typed = [reference[model] | {"required": ["type"]} for model in (*TYPES.values(), UserLawSettings)]
    reactor_name = {"type": "string", "examples": list(BUILT_IN)}
    root["properties"]["reactor"]["anyOf"] = [reactor_name, reference[ReactorSettings]]
    root["properties"]["controllers"] |= {
        "properties": {kind: {"anyOf": [reference[model], {"type": "null"}, *typed]} for kind, model in TYPES.items()},
        "additionalProperties": {"anyOf": typed},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}
