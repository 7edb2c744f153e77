"""A user's class as a `Law`: it gets copies of what is observed, and its answer is checked."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polympc.config.errors import PolympcError, shown, suggest
from polympc.config.given import as_given
from polympc.config.script import Script, explained
from polympc.controllers.runtime.law import Decision, Law, Observation
from polympc.controllers.user.memory import UserMemory
from polympc.controllers.user.task import Task
from polympc.problem.problem import Problem


class UserLaw(Law):
    chooses_levels = True

    def __init__(self, script: Script, name: str, options: Mapping[str, Any], problem: Problem) -> None:
        self._script, self._name, task = script, name, Task(problem)
        with script.run() as module, explained(script.path.name, f"failed in {name}()", ""):
            self._law = getattr(module, name)(task, **as_given(dict(options)))
        self.memory = UserMemory(self._law, task)
        self.takes_missing = bool(getattr(self._law, "takes_missing", False))
        self.holds = not self.takes_missing  # one NaN would stay in an integral for ever

    def step(self, seen: Observation) -> Decision:
        seen = replace(seen, y=seen.y.copy(), u=seen.u.copy())  # the law may keep it
        if self.holds and np.isnan(seen.y).any():
            seen.y = np.where(np.isnan(seen.y), _expected(seen), seen.y)
            if np.isnan(seen.y).any():
                return Decision(seen.u)
        with explained(self._script.path.name, f"failed in {self._name}.step()", ""):
            answer = self._law.step(seen)
        return Decision(self._checked(answer, seen))

    def _checked(self, answer: Any, seen: Observation) -> np.ndarray:
        inputs, vectors = seen.problem.inputs, seen.problem.reactor.equations.vectors
        said = f"{self._name}.step() returned"
        if not isinstance(answer, Mapping):
            raise PolympcError(f"{said} {shown(answer)}. Return a dict with a number for each of: {', '.join(inputs)}.")
        values = {name: seen.applied[name] for name in seen.manual}
        for key, value in answer.items():
            names = (key,) if key in inputs else vectors.get(key, (key,))
            if not set(names) <= set(inputs):
                raise PolympcError(f"{said} {shown(key)}, which is no input. {suggest(key, inputs)}")
            try:
                numbers = np.array(value, float).reshape(len(names), order="F").tolist()
            except (TypeError, ValueError):
                numbers = [math.nan]
            if not all(map(math.isfinite, numbers)):
                wanted = f"{len(names)} finite numbers" if len(names) > 1 else "a finite number"
                raise PolympcError(f"{said} {'NaN' if _is_nan(value) else shown(value)} for {key}, not {wanted}.")
            values.update(zip(names, numbers, strict=True))
        if missing := [name for name in inputs if name not in values]:
            raise PolympcError(f"{said} no value for {', '.join(missing)}. Return one for every input.")
        return np.array([values[name] for name in inputs])


def _expected(seen: Observation) -> np.ndarray:
    """What stands in for each missing reading: the estimate, or else NaN."""
    problem, expected = seen.problem, np.full(len(seen.y), np.nan)
    if seen.estimator:
        expected[: len(problem.sensors)] = seen.estimator.values[problem.sensor_rows]
    return expected


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)
