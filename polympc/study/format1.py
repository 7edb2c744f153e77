"""The keys of journals in format 1, as polympc 0.1.0 made them. What this file computes must never change.

Such a key is one hash of the problems, the controller's completed settings and the plants: of each object, the fields
that 0.1.0 had, in their order. It can be made again only from the same settings, and while CasADi serializes alike.
"""

import hashlib
import json
from typing import Any

import casadi as ca
import numpy as np

from polympc.config.section import Section
from polympc.config.units import Unit
from polympc.controllers.settings import LawSettings
from polympc.estimators.priors import Prior
from polympc.estimators.settings import EstimatorSettings
from polympc.numerics.profile import Profile, Schedule
from polympc.problem.limits import Limit
from polympc.problem.problem import Problem
from polympc.problem.sensors import Instrument
from polympc.reactors.blueprint import Blueprint
from polympc.reactors.equations import Equations
from polympc.reactors.reactor import Reactor
from polympc.study.point import Entrant
from polympc.study.population import Population
from polympc.study.variation import Variation
from polympc.trajectory.batch import Batch
from polympc.trajectory.replay import Replay
from polympc.trajectory.task import TrajectoryTask

_PROBLEM = "reactor sample_time steps outputs setpoints limits sensors instruments"
_SAMPLED = "pairing linearize_at A B delay poles terms"
_PREDICTIVE = "horizon control_horizon weights move_weights preview dead_time"
_NMPC = (
    f"{_PREDICTIVE} solver maximize minimize terminal_weights terminal_limits scenarios robust_horizon max_iterations "
    "deadline"
)
_LAWS = {
    "pid": "pairing effect gain integral_time derivative_time filter_time setpoint_weight cascade inner_gain",
    "adaptive_pi": "pairing phase_lag integral_ratio gain_factor switch_time",
    "gmv": f"{_SAMPLED} C P Q R output_scale input_scale load_time self_tuning forgetting",
    "deadbeat": f"{_SAMPLED} dahlin_time",
    "imc": "pairing linearize_at filter_time gain_factor",
    "gmc": "pairing linearize_at form k1 k2 filter_time lead_time response_time",
    "dmc": f"{_PREDICTIVE} models switch_time correction response_time reference_filter",
    "nmpc": _NMPC,
    "batch_end": f"{_NMPC} replan_time longest",
    "open_loop": "inputs",
}
_FIELDS = {  # a subclass stands before its base
    Batch: f"{_PROBLEM} task following recipe",
    Problem: _PROBLEM,
    Reactor: "name blueprint equations time units parameters initial",
    Equations: "states inputs parameters variables measurements vectors rhs observe same_as period algebraic",
    Unit: "text strict declared_by",
    Limit: "min max rate",
    Instrument: "every delay max_jump max_still",
    TrajectoryTask: "reactor end limits goal sign duration free steer shape intervals",
    Replay: "times series rates",
    Population: "shared variations time seed",
    Variation: "name block unit undisturbed relative shape centre width possible",
    Prior: "min max uncertainty drift",
    EstimatorSettings: "type horizon response_time noise disturbed estimate",
    Section: "min max",  # a terminal limit
}

_LATER = "blocks", "terminal_maximize", "terminal_minimize"  # with these, no run of 0.1.0 is the same

KINDS = tuple(_LAWS)


def key(entrant: Entrant, settings: LawSettings) -> str:
    point = entrant.point
    problems = [_fingerprint(point.problem), _fingerprint(entrant.told)]
    return _fingerprint([problems, settings, point.population, point.after, point.traced])


def known(block: dict[str, Any]) -> dict[str, Any]:
    """A controller's block without the keys that came after 0.1.0."""
    if block["type"] not in _LAWS:
        return {}
    kept = {key: value for key, value in block.items() if key in _law_fields(block["type"])}
    if isinstance(kept.get("estimator"), dict):
        kept["estimator"] = {k: v for k, v in kept["estimator"].items() if k in _FIELDS[EstimatorSettings].split()}
    return kept


def _fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()[:24]


def _law_fields(kind: str) -> list[str]:
    return ["type", "model", "estimator", "tuned", *_LAWS[kind].split()]


def _plain(value: Any) -> Any:
    match value:
        case None | str() | int() | float():
            return value
        case np.ndarray() | np.generic():
            return value.tolist()
        case ca.Function():
            return value.serialize()
        case Blueprint():
            return None
        case Profile():
            parts: Any = value.times, value.values
        case Schedule():
            parts = value.profiles
        case list() | tuple():
            parts = value
        case dict():
            parts = value.items()
        case LawSettings():
            parts = [(name, getattr(value, name)) for name in _law_fields(value.type)]
            parts += [name for name in _LATER if getattr(value, name, None)]
        case Limit() if value != Limit(value.min, value.max, value.rate):
            return "a limit that 0.1.0 could not state"
        case _:
            names = next(names for kind, names in _FIELDS.items() if isinstance(value, kind))
            parts = [(name, getattr(value, name)) for name in names.split()]
    return [_plain(part) for part in parts]
