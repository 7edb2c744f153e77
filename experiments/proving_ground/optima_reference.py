"""A reference for a trajectory problem that shares no code with polympc.

The inputs are constant over each stage, and the stages of a phase are equal. IPOPT solves a Radau collocation from
several starts, and CVODES replays each answer. The best replay that meets the conditions counts, whether or not IPOPT
converged: it is a value that can be reached, so the true optimum is at least as good.
"""

import casadi as ca
import numpy as np
from reading import bounds_at, model_of, names, weighted, with_formulas

STAGES = 40
_CUTS = 2  # collocation intervals in a stage
_LEVELS = (0.5, 0.1, 0.9)  # of each input's range; two random starts follow
_TOLERATED = 2e-3  # a miss, relative to the variable's range or its bound
_ROOM = 1e-5  # on each condition, since an interlock has no interior
_RADAU = ca.collocation_points(3, "radau")
_POINTS = STAGES * _CUTS * len(_RADAU)
_WITHIN = (np.add.outer(np.arange(_CUTS), _RADAU) / _CUTS).ravel()  # the collocation points, as shares of a stage
_STAGE_OF = np.r_[np.arange(STAGES), np.arange(STAGES).repeat(len(_WITHIN))]  # each switch, then each point
_MOST_SPELLS = 10  # of an input that is on or off


def reference(experiment):
    """The best objective found, or NaN. For the least time, the experiment's `duration` is the first guess."""
    sign = -1 if "maximize" in experiment["trajectory"] else 1
    switched = [name for name, limit in experiment["limits"].items() if "levels" in limit]
    found = _by_spells(experiment, *switched) if switched else _from_starts(_Problem(experiment))
    return sign * min((sign * value for value in found if np.isfinite(value)), default=np.nan)


def _from_starts(problem, count=5):
    random = np.random.default_rng(0)
    starts = [np.full((len(problem.low), STAGES), level) for level in _LEVELS]
    starts += [np.repeat(random.random((len(problem.low), 5)) ** power, STAGES // 5, 1) for power in (1, 3)]
    paths = [problem.simulated(problem.low + (problem.high - problem.low) * own, problem.lengths) for own in starts]
    positive = np.all([np.nan_to_num(path).min(1) > -1e-7 * np.nanmax(abs(path), 1) for path in paths], 0)
    for k, (shares, path) in enumerate(zip(starts[:count], paths, strict=False)):
        if np.isfinite(path).all():  # one start leaves the signs open, in case a state only looked positive
            yield problem.objective(*problem.solved(shares, path, positive & (k != 2)))


def _by_spells(experiment, name):
    """One input that starts on and then alternates. Each spell is a phase, no shorter than the dwell time."""
    limit = experiment["limits"][name]
    off, on = limit["levels"]
    for count in range(1, _MOST_SPELLS + 1):
        spells = [{"limits": {name: off if k % 2 else on}, "duration": {"min": limit["dwell"]}} for k in range(count)]
        yield from _from_starts(_Problem(experiment | {"trajectory": experiment["trajectory"] | {"phases": spells}}), 1)


class _Problem:
    def __init__(self, experiment):
        reactor, block = experiment["reactor"], experiment["trajectory"]
        model, phases = model_of(reactor), block.get("phases", [{}])
        states, inputs, parameters = (names(group) for group in (model.x, model.u, model.p))
        x, u = model.x.cat, model.u.cat
        values = ca.DM([reactor["parameters"][name] for name in parameters])
        named = {name: group[name] for group in (model.x, model.u, model.p) for name in names(group)}
        named = with_formulas(reactor, named | {name: model._aux_expression[name] for name in names(model.aux)})

        def function(*expressions):
            return ca.Function("f", [x, u], [ca.substitute(ca.vertcat(ca.SX(0, 1), *expressions), model.p.cat, values)])

        self.goal = block.get("maximize") or block.get("minimize")
        self.sign, self.lengths = (
            -1 if "maximize" in block else 1,
            np.full(len(phases), experiment["duration"] / len(phases)),
        )
        self.start = np.array([reactor["initial"][name] for name in states], float)
        self._phase = np.arange(STAGES) * len(phases) // STAGES
        self._spread = np.eye(len(phases))[self._phase] / np.bincount(self._phase)  # phases' lengths to stages'
        self._durations = np.array([bounds_at(reactor, phase.get("duration", {}), 0) for phase in phases]).T
        self._rates, self._final = function(model._rhs.cat), function(weighted(self.goal, named) if self.goal else 0)
        self.low, self.high = (np.full((len(inputs), STAGES), side) for side in (-np.inf, np.inf))
        self._conditions = []
        for name, low, high, columns in self._stated(experiment, phases):
            if name in inputs:
                np.maximum.at(self.low[inputs.index(name)], _STAGE_OF[columns], low)
                np.minimum.at(self.high[inputs.index(name)], _STAGE_OF[columns], high)
            else:
                self._conditions.append((function(named[name]), low, high, columns))
        span = ca.SX.sym("span")
        ode = {"x": x, "p": ca.vertcat(u, span), "ode": span * self._rates(x, u)}
        quiet = {"show_eval_warnings": False, "disable_internal_warnings": True}
        options = quiet | {"reltol": 1e-9, "abstol": 1e-14, "newton_scheme": "direct"}
        self._stage = [
            ca.integrator("stage", "cvodes", ode, 0, _WITHIN, options),
            ca.integrator(
                "stage", "erk", ode, 0, _WITHIN, {"show_eval_warnings": False, "reltol": 1e-9}
            ),  # for a root of zero
        ]

    def _stated(self, experiment, phases):
        """Each limit and end condition, with its sides at the switches and points at which it holds."""
        every, phase_of = np.arange(len(_STAGE_OF)), self._phase[_STAGE_OF]
        groups = [(experiment["limits"], every), (experiment["trajectory"].get("end", {}), every[-1:])]
        for k, phase in enumerate(phases):
            groups += [
                (phase.get("limits", {}), every[phase_of == k]),
                (phase.get("end", {}), every[phase_of == k][-1:]),
            ]
        # These times are true only of a fixed duration with no phases, so only that may have tables.
        shares = np.r_[np.zeros(STAGES), np.tile(_WITHIN, STAGES)].clip(1e-9, 1 - 1e-9)
        times = (_STAGE_OF + shares) / STAGES * experiment["duration"]
        for group, columns in groups:
            for name, limit in group.items():
                yield name, *bounds_at(experiment["reactor"], limit, times[columns]), columns

    def simulated(self, inputs, lengths):
        """The states at the collocation points."""
        x, path = self.start, []
        for held, span in zip(inputs.T, self._spread @ lengths, strict=True):
            for integrator in self._stage:
                try:
                    states = integrator(x0=x, p=np.r_[held, span])["xf"].full()
                except RuntimeError:
                    continue
                if np.isfinite(states).all():
                    break
            else:
                return np.full((len(x), _POINTS), np.nan)
            x = states[:, -1]
            path.append(states)
        return np.hstack(path)

    def solved(self, start, path, positive):
        """The inputs and the phases' lengths at which IPOPT stops."""
        opti, size, count = ca.Opti(), np.maximum(abs(path).max(1, keepdims=True), 1e-12), len(_RADAU)
        scaled, shares, stretch = (
            opti.variable(*path.shape),
            opti.variable(*start.shape),
            opti.variable(len(self.lengths)),
        )
        x = ca.diag(size) @ scaled
        u, inputs = (self.low + (self.high - self.low) * own for own in (shares, start))
        lengths = stretch * self.lengths
        held, guessed = ca.kron(u, ca.DM.ones(1, _POINTS // STAGES)), np.repeat(inputs, _POINTS // STAGES, 1)
        slopes, weights = np.zeros((_POINTS + 1, _POINTS)), ca.collocation_coeff(_RADAU)[0].full()
        for first in range(0, _POINTS, count):
            slopes[first : first + count + 1, first : first + count] = weights
        steps = ca.kron((ca.sparsify(self._spread) @ lengths).T, ca.DM.ones(len(size), len(_WITHIN))) / _CUTS
        defects = ca.horzcat(self.start, x) @ ca.sparsify(slopes) - steps * self._rates.map(_POINTS)(x, held)
        opti.subject_to(ca.vec(ca.diag(1 / size) @ defects) == 0)
        opti.subject_to(opti.bounded(0, ca.vec(shares), 1))
        shortest, longest = (self._durations / self.lengths).clip(0.01, 100)
        opti.subject_to(opti.bounded(shortest, stretch, longest))
        overall = ca.sum1(stretch) / len(self.lengths)
        if self.goal:
            opti.subject_to(overall == 1)
        for row in np.flatnonzero(positive):
            opti.subject_to(scaled[int(row), :].T >= 0)
        leaving = ca.horzcat(self.start, x)[:, : _POINTS : _POINTS // STAGES]  # the states at each switch
        for function, low, high, columns in self._conditions:
            scale = abs(function.map(_POINTS)(path, guessed).full()).max() or 1.0
            scale = min((abs(bound) for bound in (*low, *high) if 0 < abs(bound) < np.inf), default=scale)
            values = function.map(STAGES + _POINTS)(ca.horzcat(leaving, x), ca.horzcat(u, held))[:, columns.tolist()].T
            opti.subject_to(opti.bounded(low / scale - _ROOM, values / scale, high / scale + _ROOM))
        worth = abs(self._final.map(_POINTS)(path, guessed).full()).max() or 1.0
        opti.minimize(100 * (self.sign * self._final(x[:, -1], u[:, -1]) / worth if self.goal else overall))
        for variable, guess in ((scaled, path / size), (shares, start)):
            opti.set_initial(variable, guess)
        opti.set_initial(stretch, 1)
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": 250, "tol": 1e-7, "bound_relax_factor": 0}
        opti.solver("ipopt", {"print_time": False, "show_eval_warnings": False, "detect_simple_bounds": True}, ipopt)
        try:
            last = opti.solve()
        except RuntimeError:
            last = opti.debug
        return np.reshape(last.value(u), inputs.shape), np.atleast_1d(last.value(lengths))

    def objective(self, inputs, lengths):
        """Of the replay; NaN if that misses a condition, on either side of any switch."""
        path, count = self.simulated(inputs, lengths), _POINTS // STAGES
        held = np.repeat(inputs, count, 1)
        states = np.hstack([self.start[:, None], path[:, count - 1 : -1 : count], path])
        for function, low, high, columns in self._conditions:
            values = function.map(states.shape[1])(states, np.hstack([inputs, held])).full().ravel()
            scale = min([np.ptp(values) or np.inf, *(abs(bound) for bound in (*low, *high) if bound)])
            if not abs(values[columns] - values[columns].clip(low, high)).max() <= _TOLERATED * scale:
                return np.nan
        stretched = self.goal and not np.isclose(lengths.sum(), self.lengths.sum())
        if stretched or not (np.isfinite(path).all() and np.allclose(lengths, lengths.clip(*self._durations))):
            return np.nan
        return float(self._final(path[:, -1], inputs[:, -1])) if self.goal else float(lengths.sum())
