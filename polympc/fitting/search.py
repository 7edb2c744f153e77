"""The sturdy method: a descent from the guess and, while its result is in doubt, other routes to the optimum."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from polympc.fitting.descent import EXACT, ROUGH, Outcome, Space, descend
from polympc.fitting.misfit import misfits
from polympc.fitting.objective import Objective, Point
from polympc.fitting.sensitivities import LONG
from polympc.fitting.shooting import PENALTIES, TIGHT, Shooting
from polympc.progress import track

BUDGET = 400_000  # intervals simulated, after which no further route is begun
PATIENCE = 60  # s of CPU time, likewise: one interval of a stiff model may take a thousand steps
TRIAL = 30  # iterations that a descent gets before the other routes have their turn
RESTARTS = 16
CANDIDATES = 12  # random starts that are simulated for each one that is taken
FAR = 0.1  # the share of the data's variation that is left unexplained
JOINED = 1e-6  # the widest gap between two pieces of one solution


def search(objective: Objective) -> Outcome:
    return _Search(objective).best()


class _Search:
    def __init__(self, objective: Objective) -> None:
        self._objective, self._settings = objective, objective.problem.settings
        self._iterations, self._deadline = 0, time.process_time() + PATIENCE
        # A long log is searched on its beginning, and only then fitted as a whole.
        count = sum(len(run.times) for run in objective.problem.runs)
        self._beginning = max(objective.samples * LONG // count, 1) if count > 2 * LONG else None
        self._first = objective(objective.start, self._beginning)
        self._size_zeros()
        self._signed = (objective.low < 0) & (objective.high > 0)
        knee = objective.scale * np.select([objective.start == 0, self._signed], [1.0, 0.1], 0.01)
        self._space = Space(knee, objective.low, objective.high)

    def best(self) -> Outcome:
        found = [self._finished(self._first, "from the first guess")]
        routes, wanted = self._routes(), self._settings.restarts
        for _ in track(range(2 + RESTARTS if wanted is None else (wanted + 2) * bool(wanted)), "Other starts"):
            if (wanted is None and self._settled(found)) or (outcome := next(routes, None)) is None:
                break
            found.append(outcome)
        leader = self._leader(found)
        if leader.is_cut_short and not leader.in_pieces and self._settings.most_iterations > TRIAL:
            rest = self._settings.most_iterations - TRIAL
            leader = replace(self._descend(leader.point, None, EXACT, rest), route=leader.route)
        return replace(leader, iterations=self._iterations)

    def _size_zeros(self) -> None:
        """A guess of zero has no size, so the change that would account for the whole misfit stands in.

        One that has no effect while the others are zero is sized once they are not.
        """
        objective, point = self._objective, self._first
        unsized = objective.start == 0
        while unsized.any() and point.finite:
            needed = np.sqrt(point.sse) / np.linalg.norm(point.factor, axis=0)
            if not (sized := unsized & (needed > 0) & (needed < np.inf)).any():
                break
            objective.scale[sized], unsized = (
                np.minimum(needed, objective.high - objective.low)[sized],
                unsized & ~sized,
            )
            nudge = 0.1 * objective.scale * np.where(objective.high > 0, 1, -1)
            point = objective(point.values + sized * nudge, self._beginning) if unsized.any() else point

    def _leader(self, found: list[Outcome]) -> Outcome:
        """The earliest of the best, so that a route is credited only for a real gain."""
        equals = self._equals(found)
        return next((outcome for outcome in equals if outcome.converged), min(found, key=lambda own: own.point.sse))

    def _equals(self, found: list[Outcome]) -> list[Outcome]:
        least = min((outcome.point for outcome in found), key=lambda point: point.sse)
        margin = 0.01 * least.sse / max(least.count, 1) + (100 * self._objective.resolution) ** 2
        return [outcome for outcome in found if outcome.point.sse <= least.sse + margin]

    def _settled(self, found: list[Outcome]) -> bool:
        """Whether the best fit is as close as noise allows, or so many routes have led to it that there is no other."""
        leader, work = self._leader(found), self._objective.simulator.work
        problem = self._objective.problem
        # A descent that crawls is taken up again, but only if multiple shooting does no better.
        sound = leader.converged or (leader.is_cut_short and len(found) > 2)
        own = misfits(problem.runs, leader.point.predictions) if sound else []
        if own and all(misfit.is_acceptable for misfit in own):
            return True
        if time.process_time() > self._deadline and len(found) > 2:
            return True
        variation = sum(problem.weights[problem.outputs.index(m.output)] * m.variation for m in own)
        if not own or leader.point.sse > FAR * variation:
            return len(found) > 2 + RESTARTS or (work > 3 * BUDGET and len(found) > 2)
        return work > BUDGET or len(self._equals(found)) >= 5 or len(found) > 2 + RESTARTS // 2

    def _routes(self) -> Iterator[Outcome]:
        guess, random = self._objective.start, np.random.default_rng(0)
        yield self._grown(guess, "from the first guess, on a growing record")
        yield self._shot(guess, "from the first guess, by multiple shooting")
        while True:
            early = max(self._objective.samples // 8, 3 * len(guess))
            starts = [self._scattered(random) for _ in range(4 * CANDIDATES)]
            points = sorted((self._objective(own, self._beginning) for own in starts[::2]), key=lambda own: own.sse)
            openings = sorted((self._objective(own, min(early, LONG)) for own in starts[1::2]), key=lambda own: own.sse)
            yield self._finished(points[0], "from another start")
            yield self._grown(openings[0].values, "from another start, on a growing record")
            yield self._grown(openings[2].values, "from another start, on a growing record")
            yield self._shot(openings[1].values, "from another start, by multiple shooting")

    def _scattered(self, random: np.random.Generator) -> np.ndarray:
        """Up to twenty times the guess or a twentieth of it, now and then with the other sign.

        Some starts move all the unknowns much further together, as a wrong unit of time would move rate constants.
        """
        objective, n = self._objective, len(self._signed)
        sign = np.where(objective.start == 0, np.where(objective.high > 0, 1, -1), np.sign(objective.start))
        sign = sign * np.where(self._signed & (random.random(n) < np.where(objective.start == 0, 0.5, 0.1)), -1, 1)
        near, far = np.sort(np.maximum(sign * np.array([objective.low, objective.high]), 0), axis=0)
        reach = random.choice([2.0, 20.0, 20.0], n if random.random() < 0.5 else 1)
        centre = objective.scale * (10 ** random.uniform(-5, 5) if random.random() < 0.2 else 1)
        low, high = (np.clip(centre * factor, near, far) for factor in (1 / reach, reach))
        return sign * low * (high / low) ** random.random(n)

    def _descend(
        self, point: Point, samples: int | None, worth: float, most: int, space: Space | None = None
    ) -> Outcome:
        evaluate = partial(self._objective, samples=samples)
        return self._counted(
            descend(evaluate, point, space or self._space, worth, self._objective.resolution, self._most(most))
        )

    def _most(self, iterations: int) -> int:
        return min(iterations, self._settings.most_iterations)

    def _counted(self, outcome: Outcome) -> Outcome:
        self._iterations += outcome.iterations
        return outcome

    def _finished(self, point: Point, route: str) -> Outcome:
        """From a `point` on the log's beginning, or on the whole of a short one."""
        if self._beginning:
            point = self._objective(self._descend(point, self._beginning, ROUGH, TRIAL).point.values)
        return replace(self._descend(point, None, EXACT, TRIAL), route=route)

    def _grown(self, values: np.ndarray, route: str) -> Outcome:
        """A short record tolerates a poor guess, and its fit is a good guess for a longer one.

        It says too little to overturn a guess's sign, so that is left to the whole record.
        """
        free, samples = self._space, len(values) + 3
        low, high = (
            np.where(values > 0, free.low.clip(0), free.low),
            np.where(values < 0, free.high.clip(max=0), free.high),
        )
        space = Space(np.where(self._signed & (self._objective.start != 0), free.knee / 10, free.knee), low, high)
        while samples < (self._beginning or self._objective.samples):
            values = self._descend(self._objective(values, samples), samples, ROUGH, 15, space).point.values
            samples = 3 * samples // 2
        return self._finished(self._objective(values, self._beginning), route)

    def _shot(self, values: np.ndarray, route: str) -> Outcome:
        """An unstable model may have no single simulation that stays with the data; then the pieces are the result."""
        shooting, found = Shooting(self._objective, values), list[Outcome]()
        for penalty in PENALTIES:
            pieces = self._counted(shooting.descend(penalty, self._space, self._most(TRIAL)))
            point, gap = shooting.joined()
            if penalty == PENALTIES[1] or not point.finite:
                found.append(self._finished(self._objective(point.values, self._beginning), route))
            # A higher penalty would only add to the misfit.
            if found and not point.sse < found[0].point.sse * (0.5 if found[0].converged else 1):
                return found[0]
            if penalty >= TIGHT and (gap < JOINED or not pieces.converged):
                break
        found.append(replace(self._descend(self._objective(point.values), None, EXACT, TRIAL), route=route))
        if gap < JOINED and not any(own.converged and own.point.sse < 1.01 * point.sse for own in found):
            found.append(Outcome(point, pieces.status, 0, f"{route}, in pieces that meet to within {JOINED:g}", True))
        return self._leader(found)
