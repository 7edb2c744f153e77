"""Styrene, MMA suspension and LDPE against published values, and against those of a separate implementation."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from cases import summaries
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import root

import polympc
from polympc.reactors import BUILT_IN, mma_suspension
from polympc.reactors.settings import built_in

T_R, TAU = 453.15, 26.9


class Model:
    """A built-in's equations as NumPy functions, for SciPy to integrate and solve."""

    def __init__(self, name, initial=(), **parameters):
        reactor = built_in(name).with_values({}, dict(initial)).balanced()
        self.equations, self.x0, self.u0 = reactor.equations, reactor.initial_state, reactor.initial_input
        self.p = ca.DM(list(({key: float(p(0)) for key, p in reactor.parameters.items()} | parameters).values()))
        x, u, p = self.equations.symbols()
        self._slopes = ca.Function("slopes", [x, u, p], [ca.jacobian(self.equations.rhs(x, u, p), ca.vertcat(x, u))])

    def rates(self, x, u):
        return self.equations.rhs(x, u, self.p).full().ravel()

    def jacobian(self, x, u):
        return np.hsplit(self._slopes(x, u, self.p).full(), [len(x)])

    def values(self, x, u=0):
        found = self.equations.observe(np.transpose(x), u, self.p).full().squeeze()
        return SimpleNamespace(**dict(zip(self.equations.variables, found, strict=True)))

    def run(self, times, u, x0=None, held=()):
        free = np.array([name not in held for name in self.equations.states])
        options = {"method": "LSODA", "t_eval": times, "rtol": 1e-9, "atol": 1e-13}
        start = self.x0 if x0 is None else x0
        return solve_ivp(lambda _, x: free * self.rates(x, u), (0, times[-1]), start, **options).y.T

    def steady(self, u):
        near = self.run([30 * TAU], u)[-1]
        return root(self.rates, near, args=(u,), jac=lambda *point: self.jacobian(*point)[0], tol=1e-13).x


class TestStyrene:
    A, B = {"T": 376.95, "I": 0.0126}, {"T": 378.65, "I": 0.0038}

    def test_rates_at_the_start(self):
        model = Model("styrene")
        expected = [-4.84246e-6, -9.83688e-4, 2.42123e-6, 0.599474, 0.0394988, 0]
        assert model.rates(model.x0, model.u0) == approx(expected, rel=1e-5, abs=1e-14)

    @pytest.mark.parametrize(("case", "expected"), [(A, (55.580, 144.543, 75.744)), (B, (56.290, 147.510, 47.837))])
    def test_the_start_is_in_thermal_balance(self, case, expected):
        model = Model("styrene", case)
        start = model.values(model.x0, model.u0)
        assert (start.Tc - 273.15, start.Q, start.Qr) == approx(expected, abs=0.005)

    def test_heat_transfer_falls_with_conversion(self):
        states = [[0, 6.0898 * (1 - m), 1, 1, 370, 330] for m in (0, 0.3, 0.5)]
        assert approx([2.99755, 2.56120, 2.10532], abs=1e-4) == Model("styrene").values(states).UA

    def test_the_vessel_without_reaction(self):
        model = Model("styrene", {"I": 0})
        A, B = (matrix[4:] for matrix in model.jacobian(model.x0, model.u0))
        assert sorted(-1 / np.linalg.eigvals(A[:, 4:])) == approx([234.5, 1364.0], rel=1e-3)
        assert -np.linalg.solve(A[:, 4:], B)[0, 0] == approx(0.57284, rel=1e-3)

    @pytest.mark.parametrize(
        ("case", "minutes", "expected", "published"),
        [(A, 152, (0.500871, 499.157, 1.60286), (0.5, 500)), (B, 124, (0.300720, 993.561, 1.70725), (0.3, 1000))],
    )
    def test_the_papers_isothermal_recipes(self, case, minutes, expected, published):
        model = Model("styrene", case)
        end = model.values(model.run([60 * minutes], 0, held=("T", "Tc"))[-1])
        assert (end.conversion, end.Xn, end.PDI) == approx(expected, rel=1e-4)
        assert (end.conversion, end.Xn) == approx(published, rel=0.01)

    def test_the_initiator_runs_out(self):
        model = Model("styrene")
        assert model.values(model.run([1e5], 0, held=("T", "Tc"))[-1]).conversion == approx(0.56855, abs=1e-4)

    @given(st.floats(0, 300))
    def test_chains_count_the_initiator_on_any_temperature_path(self, heater):
        I, _, chains, *_ = self.model.run([600], heater)[-1]
        assert chains == approx(0.5 * (0.0126 - I), rel=1e-6)

    model = Model("styrene")


class TestSuspension:
    model = Model("mma_suspension")

    def kinetics(self, x):
        nominal = SimpleNamespace(**{name: p.value for name, p in mma_suspension.PARAMETERS.items()})
        return mma_suspension.kinetics(x, 0.02, 363.15, nominal)

    def test_the_gel_and_glass_correlations(self):
        start = self.kinetics(0)
        assert (start.kd, start.kp, start.kt) == approx((3.3319e-4, 978.97, 3.2432e7), rel=5e-4)
        free = [self.kinetics(x).free for x in (0, 0.5, 0.9, 0.4137, 0.8690)]
        assert free == approx([0.22115, 0.13511, 0.04172, 0.152, 0.05], abs=2e-5)
        factors = [*(self.kinetics(x).gel for x in (0, 0.5, 0.8)), self.kinetics(0.9).glass]
        assert factors == approx([1.0034, 0.05789, 3.699e-4, 0.0910], rel=2e-3)

    def test_rates_at_a_point(self):
        expected = [6.6769e-4, -3.4443e-6, 7.4175e-3, -1.6290, 0.066667]
        assert self.model.rates([0.5, 0.015, 360, 350, 359], 3) == approx(expected, rel=5e-4)

    def test_the_papers_linear_model_and_the_cooling_capacity(self):
        A, B = (matrix[2:] for matrix in self.model.jacobian(self.model.x0 * [1, 0, 1, 1, 1], 0))
        assert sorted(-1 / np.linalg.eigvals(A[:, 2:])) == approx([11.87, 15.0, 511.3], rel=2e-3)
        assert -np.linalg.solve(A[:, 2:], B)[2, 0] == approx(10.417, rel=2e-3)
        jacket = self.model.run([500], 0, x0=[1, 0, 363.15, 300, 300], held=("T",))[-1]
        assert -348108 * self.model.rates(jacket, 0)[2] == approx(44300, abs=100)

    def test_the_isothermal_gel_peak(self):
        times = np.arange(0, 3000.05, 0.1)
        path = self.model.values(self.model.run(times, 0, x0=[0, 0.02, 363.15, 300, 300], held=("T",)))
        assert path.conversion[[6000, 12000, 18000, 30000]] == approx([0.2445, 0.509, 0.9424, 0.9663], abs=1e-3)
        assert (path.Qr[0], np.trapezoid(path.Qr, times) / path.conversion[-1]) == approx((6008, 14.507e6), rel=1e-3)
        assert (path.Qr.max(), times[path.Qr.argmax()]) == (approx(61600, abs=500), approx(1408, abs=3))
        excess = np.maximum(path.Qr - 44300, 0)
        assert (np.count_nonzero(excess) / 10, excess.sum() / 3481080) == (approx(26.4, abs=1), approx(0.68, abs=0.03))

    def test_full_heat_and_no_control(self):
        times = np.arange(0, 376.35, 0.1)
        heated = self.model.values(self.model.run(times, 12))
        assert (heated.T[-1], heated.conversion[-1]) == (approx(363.15, abs=0.06), approx(0.0361, abs=1e-3))
        assert np.trapezoid(times**2 * (363.15 - heated.T), times) == approx(2.471e8, abs=5e5)
        idle = self.model.run(np.arange(3000), 6.24)[:, 2] - 273.15
        assert (idle.max(), idle.argmax()) == (approx(112.6, abs=0.3), approx(2057, abs=5))

    def test_classical_laws_read_the_lagging_sensor(self):
        problem = polympc.load("mma_suspension_heatup", overrides=["plant.noise={T: 0.2 K}"])._contest.problem
        assert (problem.sensor_of("T"), problem.reader_of("T"), problem.reader_of("conversion")) == (None, 0, None)


class TestLdpe:
    zones = Model("ldpe_zones")

    def test_the_mixed_reactor_and_its_instability(self):
        model = Model("ldpe")
        rates = model.rates([0.1, 1e-3, 0.9, 1.05 * T_R], 2) * TAU / [1, 1, 1, T_R]
        assert rates == approx([-49.731374, 49.091381, -0.26774612, 0.78916387], rel=1e-6)
        poles = TAU * np.linalg.eigvals(model.jacobian(model.x0, model.u0)[0])
        assert sorted(poles) == approx([-6127.4, -2448.1, -1, 1.00708], rel=1e-3)
        assert model.rates(model.x0, model.u0)[2:] == approx(0, abs=1e-5)

    @pytest.mark.parametrize(
        ("feed", "changes", "celsius", "bulk", "thesis"),
        [
            (1.5, {}, 219.394, (2.85918e-4, 2.05369e-4, 0.887941), None),
            (1.95, {}, 225.988, (1.52285e-4, 1.85036e-4, 0.882995), 225),
            (2.5, {}, 230.955, (9.24239e-5, 1.68616e-4, 0.879268), 230),
            (1.95, {"T0": 333.15}, 224.836, (2.05078e-4, 2.06614e-4, 0.876358), None),
            (1.95, {"Da_I": 20.719, "g_I": 35.90, "f": 0.98}, 266.645, (1.31163e-5, 1.12597e-4, 0.852498), 265),
        ],
    )
    def test_steady_states_of_the_zones(self, feed, changes, celsius, bulk, thesis):
        x = Model("ldpe_zones", **changes).steady(feed)
        assert (x[-1] - 273.15, x[8:11]) == (approx(celsius, abs=0.005), approx(bulk, rel=1e-5))
        assert abs(celsius - (thesis or celsius)) < 2
        assert x[3::4] - changes.get("T0", 343.15) == approx(2.942 * T_R * (1 - x[2::4]), rel=1e-9)

    def test_the_nominal_point_its_stiffness_and_gain(self):
        x = self.zones.steady(1.95)
        assert (x, x[3::4] - 273.15) == (approx(self.zones.x0, rel=1e-5), approx([195.431, 210.793, 225.988], abs=5e-3))
        A, B = self.zones.jacobian(x, 1.95)
        assert TAU * np.sort(np.linalg.eigvals(A).real)[[0, -2, -1]] == approx([-63108, -3.22272, -1.00506], rel=1e-3)
        assert -np.linalg.solve(A, B)[-1, 0] == approx(11.224, rel=5e-3)

    def test_a_step_response_and_extinction(self):
        step = self.zones.run(TAU * np.array([0.2, 0.4, 1, 2]), 2.5, x0=self.zones.steady(1.5))[:, -1] - 273.15
        assert step == approx([225.277, 228.254, 230.669, 230.949], abs=0.005)
        assert [self.zones.run([807], feed)[-1, -1] - 273.15 for feed in (1.1, 1.0)] == approx(
            [205.41, 70.39], abs=0.05
        )

    def test_the_two_state_model(self):
        found = [Model("ldpe_gm").steady(feed)[1] - 273.15 for feed in (1.5, 1.95, 2.5)]
        assert found == approx([216.723, 225.986, 233.247], abs=0.005)

    def test_nmpc_on_two_states_runs_the_twelve(self, tmp_path):
        quick = (
            "{type: nmpc, model: ldpe_gm, horizon: 15, weights: 1, move_weights: 20, estimator: {response_time: 4 s}}"
        )
        both = f"controllers={{small: {{type: nmpc, model: ldpe_gm}}, quick: {quick}}}"
        result = polympc.load("ldpe_zones_grade_change", overrides=[both, "plant.noise={}"]).run(out=tmp_path)
        found, other = result.summary["controllers"].values()
        assert found["errors"]["T"]["iae"] < 140 and other["final"]["T"] == approx(495.15, abs=0.05)
        assert "ldpe_gm" in found["told"] and not found["failed_steps"]
        header = (tmp_path / "small.csv").read_text().partition("\n")[0]
        assert "T1 [K]" in header and "M estimate" in header and "T1 estimate" not in header
        assert summaries(tmp_path / "experiment.yaml")["small"]["errors"] == found["errors"]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.slow
def test_on_each_starter_all_hold_and_nmpc_is_best(name, polympc_cli, tmp_path):
    (tmp_path / "mine.yaml").write_text(polympc_cli("new", name)[1], encoding="utf-8")
    experiment = polympc.load("mine.yaml")
    found, target = experiment.run().summary["controllers"], experiment._contest.problem.setpoints(1e9)[0]
    assert (list(found), found["nmpc"]["rank"]) == (["pid", "dmc", "nmpc"], 1)
    for each in found.values():
        assert (each["status"], each["failed_steps"], each["final"]["T"]) == ("ok", 0, approx(target, abs=1))
        assert not any(each["violations"].values())
