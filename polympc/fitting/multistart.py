"""The default method: a local fit from the guess, and then other routes for as long as a better fit is likely."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from polympc.fitting.objective import FitPoint, SumOfSquares
from polympc.fitting.residuals import residual_statistics
from polympc.fitting.sensitivities import LONG
from polympc.fitting.shooting import PENALTIES, TIGHT, MultipleShooting
from polympc.fitting.trust_region import EXACT, ROUGH, LocalFit, StepSpace, minimize
from polympc.progress import track

MOST_INTERVALS = 400_000  # simulated, after which no further route is begun
MOST_SECONDS = 60  # of CPU time, likewise: one interval of a stiff model may take a thousand steps
TRIAL_ITERATIONS = 30  # that a local fit gets before the other routes have their turn
RESTARTS = 16  # more find narrower basins, but make a poor model slow to fit
CANDIDATES = 12  # random starts that are simulated for each one that is taken
FAR = 0.1  # the share of the data's variation that is left unexplained
CONTINUOUS = 1e-6  # the largest defect between two pieces of one solution


def multistart(objective: SumOfSquares, values: np.ndarray | None = None) -> LocalFit:
    """The first descent is from these `values`, or else from the guess."""
    return _Routes(objective, values).best()


def descend(objective: SumOfSquares, values: np.ndarray, tolerance: float) -> LocalFit:
    """To the nearest optimum."""
    return _Routes(objective, values).nearest(tolerance)


class _Routes:
    def __init__(self, objective: SumOfSquares, values: np.ndarray | None) -> None:
        self._objective, self._settings = objective, objective.problem.settings
        self._iterations, self._deadline = 0, time.process_time() + MOST_SECONDS
        # A long log is searched on its beginning, and only then fitted as a whole.
        count = sum(len(run.times) for run in objective.problem.runs)
        self._prefix = max(objective.samples * LONG // count, 1) if count > 2 * LONG else None
        self._first = objective(objective.start if values is None else values, self._prefix)
        if (objective.start == 0).any():
            self._find_magnitudes_of_zeros(self._first if values is None else objective(objective.start, self._prefix))
        self._signed = (objective.low < 0) & (objective.high > 0)
        knee = objective.magnitudes * np.select([objective.start == 0, self._signed], [1.0, 0.1], 0.01)
        self._space = StepSpace(knee, objective.low, objective.high)

    def nearest(self, tolerance: float) -> LocalFit:
        point = self._objective(self._first.values) if self._prefix else self._first
        return self._minimize(point, None, tolerance, TRIAL_ITERATIONS)

    def best(self) -> LocalFit:
        found = [self._on_whole_record(self._first, "from the first guess")]
        routes, wanted = self._routes(), self._settings.restarts
        for _ in track(range(2 + RESTARTS if wanted is None else (wanted + 2) * bool(wanted)), "Other starts"):
            if (wanted is None and self._is_done(found)) or (outcome := next(routes, None)) is None:
                break
            found.append(outcome)
        best = self._best_of(found)
        if best.is_cut_short and not best.in_pieces and self._settings.most_iterations > TRIAL_ITERATIONS:
            rest = self._settings.most_iterations - TRIAL_ITERATIONS
            best = replace(self._minimize(best.point, None, EXACT, rest), route=best.route)
        return replace(best, iterations=self._iterations)

    def _find_magnitudes_of_zeros(self, point: FitPoint) -> None:
        """A guess of zero has no magnitude, so the change that would account for all the residuals stands in.

        One that has no effect while the others are zero gets its magnitude once they are not.
        """
        objective = self._objective
        pending = (objective.start == 0) & (objective.spans == 0)
        while pending.any() and point.finite:
            needed = np.sqrt(point.sse) / np.linalg.norm(point.jacobian, axis=0)
            if not (found := pending & (needed > 0) & (needed < np.inf)).any():
                break
            objective.magnitudes[found] = np.minimum(needed, objective.high - objective.low)[found]
            pending &= ~found
            nudge = 0.1 * objective.magnitudes * np.where(objective.high > 0, 1, -1)
            point = objective(point.values + found * nudge, self._prefix) if pending.any() else point

    def _best_of(self, found: list[LocalFit]) -> LocalFit:
        """The earliest of the best, so that a route is credited only for a real gain."""
        ties = self._ties(found)
        return next((outcome for outcome in ties if outcome.converged), min(found, key=lambda own: own.point.sse))

    def _ties(self, found: list[LocalFit]) -> list[LocalFit]:
        least = min((outcome.point for outcome in found), key=lambda point: point.sse)
        margin = 0.01 * least.sse / max(least.count, 1) + (100 * self._objective.resolution) ** 2
        return [outcome for outcome in found if outcome.point.sse <= least.sse + margin]

    def _is_done(self, found: list[LocalFit]) -> bool:
        """Whether the best fit is as close as noise allows, or so many routes have led to it that there is no other."""
        best, work = self._best_of(found), self._objective.simulator.work
        problem = self._objective.problem
        # A local fit that crawls is taken up again, but only if multiple shooting does no better.
        sound = best.converged or (best.is_cut_short and len(found) > 2)
        own = residual_statistics(problem.runs, best.point.predictions, problem.noise) if sound else []
        if own and all(statistics.is_acceptable for statistics in own):
            return True
        if time.process_time() > self._deadline and len(found) > 2:
            return True
        variation = sum(statistics.variation for statistics in own)
        if not own or best.point.sse > FAR * variation:
            return len(found) > 2 + RESTARTS or (work > 3 * MOST_INTERVALS and len(found) > 2)
        return work > MOST_INTERVALS or len(self._ties(found)) >= 5 or len(found) > 2 + RESTARTS // 2

    def _routes(self) -> Iterator[LocalFit]:
        guess, random = self._objective.start, np.random.default_rng(0)
        yield self._on_growing_record(guess, "from the first guess, on a growing record")
        yield self._by_multiple_shooting(guess, "from the first guess, by multiple shooting")
        while True:
            short = min(max(self._objective.samples // 8, 3 * len(guess)), LONG)
            starts = [self._random_start(random) for _ in range(4 * CANDIDATES)]
            points = sorted((self._objective(own, self._prefix) for own in starts[::2]), key=lambda own: own.sse)
            early = sorted((self._objective(own, short) for own in starts[1::2]), key=lambda own: own.sse)
            yield self._on_whole_record(points[0], "from another start")
            yield self._on_growing_record(early[0].values, "from another start, on a growing record")
            yield self._on_growing_record(early[2].values, "from another start, on a growing record")
            yield self._by_multiple_shooting(early[1].values, "from another start, by multiple shooting")

    def _random_start(self, random: np.random.Generator) -> np.ndarray:
        """Up to twenty times the guess or a twentieth of it, now and then with the other sign.

        Some starts move all the unknowns much further together, as a wrong unit of time would move rate constants.
        """
        objective, n = self._objective, len(self._signed)
        sign = np.where(objective.start == 0, np.where(objective.high > 0, 1, -1), np.sign(objective.start))
        sign = sign * np.where(self._signed & (random.random(n) < np.where(objective.start == 0, 0.5, 0.1)), -1, 1)
        near, far = np.sort(np.maximum(sign * np.array([objective.low, objective.high]), 0), axis=0)
        reach = random.choice([2.0, 20.0, 20.0], n if random.random() < 0.5 else 1)
        centre = objective.magnitudes * (10 ** random.uniform(-5, 5) if random.random() < 0.2 else 1)
        low, high = (np.clip(centre * factor, near, far) for factor in (1 / reach, reach))
        return np.where(objective.spans > 0, objective.start, sign * low * (high / low) ** random.random(n))

    def _minimize(
        self, point: FitPoint, samples: int | None, tolerance: float, most: int, space: StepSpace | None = None
    ) -> LocalFit:
        evaluate, resolution = partial(self._objective, samples=samples), self._objective.resolution
        return self._counted(minimize(evaluate, point, space or self._space, tolerance, resolution, self._most(most)))

    def _most(self, iterations: int) -> int:
        return min(iterations, self._settings.most_iterations)

    def _counted(self, outcome: LocalFit) -> LocalFit:
        self._iterations += outcome.iterations
        return outcome

    def _on_whole_record(self, point: FitPoint, route: str) -> LocalFit:
        """From a `point` on the log's beginning, or on the whole of a short one."""
        if self._prefix:
            point = self._objective(self._minimize(point, self._prefix, ROUGH, TRIAL_ITERATIONS).point.values)
        return replace(self._minimize(point, None, EXACT, TRIAL_ITERATIONS), route=route)

    def _on_growing_record(self, values: np.ndarray, route: str) -> LocalFit:
        """A short record tolerates a poor guess, and its fit is a good guess for a longer one.

        It says too little to overturn a guess's sign, so that is left to the whole record.
        """
        free, samples = self._space, len(values) + 3
        signs = np.sign(values) * (self._objective.spans == 0)
        low = np.where(signs > 0, free.low.clip(0), free.low)
        high = np.where(signs < 0, free.high.clip(max=0), free.high)
        space = StepSpace(np.where(self._signed & (self._objective.start != 0), free.knee / 10, free.knee), low, high)
        while samples < (self._prefix or self._objective.samples):
            values = self._minimize(self._objective(values, samples), samples, ROUGH, 15, space).point.values
            samples = 3 * samples // 2
        return self._on_whole_record(self._objective(values, self._prefix), route)

    def _by_multiple_shooting(self, values: np.ndarray, route: str) -> LocalFit:
        """An unstable model may have no single simulation that stays with the data; then the pieces are the result."""
        shooting, found = MultipleShooting(self._objective, values), list[LocalFit]()
        for penalty in PENALTIES:
            pieces = self._counted(shooting.minimize(penalty, self._space, self._most(TRIAL_ITERATIONS)))
            point, defect = shooting.condensed()
            if penalty == PENALTIES[1] or not point.finite:
                found.append(self._on_whole_record(self._objective(point.values, self._prefix), route))
            # A higher penalty would only add to the residuals.
            if found and not point.sse < found[0].point.sse * (0.5 if found[0].converged else 1):
                return found[0]
            if penalty >= TIGHT and (defect < CONTINUOUS or not pieces.converged):
                break
        found.append(replace(self._minimize(self._objective(point.values), None, EXACT, TRIAL_ITERATIONS), route=route))
        if defect < CONTINUOUS and not any(own.converged and own.point.sse < 1.01 * point.sse for own in found):
            route += f", in pieces that meet to within {CONTINUOUS:g}"
            found.append(LocalFit(point, pieces.status, 0, route, in_pieces=True))
        return self._best_of(found)
