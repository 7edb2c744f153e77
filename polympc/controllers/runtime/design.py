"""A controller as it is worked out offline. It never changes, so any number of runs and threads can share it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from polympc.controllers.runtime.law import Law
from polympc.estimators.estimator import EstimatorDesign
from polympc.estimators.screen import ScreenDesign
from polympc.problem.problem import Problem

MakeLaw = Callable[[Problem], Law]  # starts a run of the law; it can be pickled


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem  # as the controller is told it
    law: MakeLaw
    screen: ScreenDesign
    estimator: EstimatorDesign | None
    dead_time: tuple[float, ...] = ()  # that it knows of, for each input in samples
    most_steps: int | None = None  # of a law that ends the batch itself: the samples that it may take
    notes: tuple[str, ...] = ()  # what the report should say of its set-up
    identity: Mapping[str, str] = field(default_factory=dict)  # by which a saved state is matched to it; see `state`
    disturbed: Sequence[str] | None = None  # as the file gives them, which a state in format 1 does not record
