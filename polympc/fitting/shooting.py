"""Multiple shooting (Bock, 1981): each run in pieces, whose first states s_k are unknowns too and start near the data.

minimize  r'r + penalty^2 sum_k |s_(k+1) - x(t_(k+1); s_k, z)|^2,    with the defects scaled, and a growing penalty.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polympc.fitting.objective import LARGEST, FitPoint, SumOfSquares, qr_factor
from polympc.fitting.runs import FitRun
from polympc.fitting.sensitivities import Simulated, Start
from polympc.fitting.trust_region import EXACT, ROUGH, LocalFit, StepSpace, minimize
from polympc.fitting.variational import SEED
from polympc.numerics.scaling import first_positive

MOST_STATES = 240  # at all the nodes together; the steps take a dense factorization
MOST_PIECES = 60
# At 1, a defect of a state's magnitude counts like a piece whose residuals are as large as the data's variation.
PENALTIES, TIGHT = (1.0, 10.0, 1e2, 1e3, 1e4, 1e5), 1e3


@dataclass(frozen=True)
class _Piece:
    run: FitRun
    first: int
    last: int
    state: slice | None  # where its first state is among the values; None at the run's start
    following: slice | None


class MultipleShooting:
    """Its values are the unknowns, then the state at each node."""

    def __init__(self, objective: SumOfSquares, values: np.ndarray) -> None:
        self._objective, self._simulator = objective, objective.simulator
        self._bounds = np.array([objective.problem.reactor.possible(name) for name in self._simulator.states]).T
        runs, n, self._unknowns = objective.problem.runs, len(self._simulator.states), len(values)
        nodes, samples = min(MOST_STATES // n, MOST_PIECES), sum(len(run.samples) for run in runs)
        self._pieces, end = [], len(values)
        for run in runs:
            count = max(min(nodes * len(run.samples) // samples + 1, len(run.samples) // 3), 2)
            cuts = run.samples[np.arange(1, count) * len(run.samples) // count]
            places = [None, *(slice(end + n * i, end + n * (i + 1)) for i in range(count - 1)), None]
            edges = pairwise([0, *cuts.tolist(), run.end(None)])
            self._pieces += [_Piece(run, *edge, *place) for edge, place in zip(edges, pairwise(places), strict=True)]
            end += n * (count - 1)
        deviations = [np.nan_to_num(run.measured - _means(run.measured)) * objective.weights[run] for run in runs]
        self._data_scale = np.sqrt(sum((deviation**2).sum() for deviation in deviations) / len(self._pieces)) or 1.0
        self._magnitudes = np.ones(n)
        self._values = self._near_the_data(values, end)

    def minimize(self, penalty: float, own: StepSpace, most: int) -> LocalFit:
        """From where the last call ended. `own` is the space of the unknowns."""
        nodes, self._weight = (len(self._values) - self._unknowns) // len(self._magnitudes), penalty * self._data_scale
        pairs = zip((own.knee, own.low, own.high), (self._magnitudes * np.sqrt(nodes), *self._bounds), strict=True)
        space = StepSpace(*(np.r_[unknowns, np.tile(states, nodes)] for unknowns, states in pairs))
        tolerance, resolution = EXACT if penalty >= TIGHT else ROUGH / 10, penalty * self._objective.resolution
        start = self._evaluate(self._values)[0]
        outcome = minimize(lambda values: self._evaluate(values)[0], start, space, tolerance, resolution, most)
        self._values = outcome.point.values
        return outcome

    def condensed(self) -> tuple[FitPoint, float]:
        """The point in the unknowns alone, with the nodes' states eliminated; and the largest relative defect."""
        point, sse, defect = self._evaluate(values := self._values)
        if not point.finite:
            return FitPoint(values[: self._unknowns]), np.inf
        n = self._unknowns
        nodes, whole = len(values) - n, np.column_stack([point.jacobian[:, n:], point.jacobian[:, :n], point.residuals])
        own = qr_factor(whole)[nodes:, nodes:]
        return FitPoint(values[:n], sse, own[:, :-1], own[:, -1], point.count - nodes, point.predictions), defect

    def _evaluate(self, values: np.ndarray) -> tuple[FitPoint, float, float]:
        objective, n = self._objective, len(self._magnitudes)
        seed_lengths = objective.seed_lengths(values[: self._unknowns])
        blocks, sse, count, defect = [], 0.0, 0, 0.0
        predictions: dict[FitRun, list[np.ndarray]] = {}
        # States that have shrunk since the start, as a growing gain makes up for, would hide their defects.
        sizes = first_positive(abs(values[self._unknowns :]).reshape(-1, n).max(0), self._magnitudes)
        shrinkage = np.maximum(self._magnitudes / sizes, 1)
        for piece in self._pieces:
            run, simulated = piece.run, self._simulate(piece, values, piece.last)
            rows = objective.rows(run, simulated, piece.first)
            defects = np.empty((0, rows.shape[1]))
            if piece.following:
                defects = np.column_stack([simulated.end[1:].T, values[piece.following] - simulated.end[0]])
                defects /= self._magnitudes[:, None]
            if not (np.vdot(rows, rows) + np.vdot(defects, defects) < LARGEST):
                return FitPoint(values), np.inf, np.inf
            sse, count = sse + rows[:, -1] @ rows[:, -1], count + len(rows)
            defect = abs(defects[:, -1] * shrinkage[: len(defects)]).max(initial=defect)
            own = np.vstack([qr_factor(rows), self._weight * defects])
            block = np.zeros((len(own), len(values) + 1))
            block[:, [*run.columns, -1]] = own[:, [*range(len(run.columns)), -1]] / np.r_[seed_lengths[run.columns], 1]
            if piece.state:
                block[:, piece.state] = own[:, -n - 1 : -1] / (SEED * self._magnitudes)
            if piece.following:
                block[-n:, piece.following] = np.diag(-self._weight / self._magnitudes)
            blocks.append(block)
            predictions.setdefault(run, []).append(simulated.outputs)
        rows, whole = np.vstack(blocks), tuple(map(np.vstack, predictions.values()))
        count += len(values) - self._unknowns
        point = FitPoint(values, rows[:, -1] @ rows[:, -1], rows[:, :-1], rows[:, -1], count, whole)
        return point, sse, defect

    def _simulate(self, piece: _Piece, values: np.ndarray, last: int) -> Simulated:
        """Its directions are the run's unknowns, then the piece's first state."""
        own, n = values[: self._unknowns], len(self._magnitudes)
        start = self._simulator.start(piece.run, own, self._objective.seed_lengths(own))
        state = values[piece.state] if piece.state else start.state
        slopes = 0 * start.sensitivities if piece.state else start.sensitivities
        slopes, seeds = np.vstack([slopes, np.diag(SEED * self._magnitudes)]), np.pad(start.seeds, ((0, n), (0, 0)))
        return self._simulator.simulate(piece.run, Start(state, slopes, start.values, seeds), piece.first, last)

    def _near_the_data(self, unknowns: np.ndarray, length: int) -> np.ndarray:
        """Each piece starts where the last ended, changed as little as it takes to meet the measurements there."""
        values, n, starts = np.r_[unknowns, np.zeros(length - len(unknowns))], len(self._magnitudes), []
        state = np.empty(0)
        for piece in self._pieces:
            if piece.state:
                wanted = _interpolated(piece.run, piece.first)
                for _ in range(3):
                    values[piece.state] = state
                    here = self._simulate(piece, values, piece.first + 1)
                    known = np.isfinite(wanted - here.outputs[0]) & np.isfinite(here.slopes[0]).all(0)
                    slopes = here.slopes[0, -n:][:, known].T
                    lengths = np.linalg.norm(slopes, axis=1) + 1e-300
                    errors = (wanted - here.outputs[0])[known] / lengths
                    change = np.linalg.pinv(slopes / lengths[:, None], 1e-6) @ errors
                    state = np.clip(state + SEED * self._magnitudes * change, *self._bounds)
                values[piece.state] = state
            else:
                state = self._simulator.start(piece.run, unknowns, 0 * unknowns).state
            end = self._simulate(piece, values, piece.last).end[0]
            starts.append(abs(state))
            self._magnitudes = first_positive(np.max(starts, axis=0), abs(end))
            state = end if np.isfinite(end).all() else state
        return values


def _means(measured: np.ndarray) -> np.ndarray:
    return np.nansum(measured, axis=0) / np.maximum(np.isfinite(measured).sum(0), 1)


def _interpolated(run: FitRun, node: int) -> np.ndarray:
    given = [(run.times[~np.isnan(column)], column[~np.isnan(column)]) for column in run.measured.T]
    return np.array([np.interp(run.times[node], *own, np.nan, np.nan) if own[0].size else np.nan for own in given])
