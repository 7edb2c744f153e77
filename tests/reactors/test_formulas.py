"""Formulas in the file: their arithmetic, their units, and the places where they serve."""

import math

import casadi as ca
import numpy as np
import pytest
from cases import MODELS, columns, lag
from hypothesis import given
from hypothesis import strategies as st

import polympc
from polympc.config.units import Unit
from polympc.reactors.formula import evaluated

KNOWN = {
    "a": (2.0, None), "b": (3.0, None), "T": (60.0, "degC"), "Tj": (323.15, "K"), "V": (2.0, "L"), "v": (500.0, "mL"),
    "m": (1.5, "kg"), "F": (0.25, "L/min"),
}  # fmt: skip
TUNED = {"horizon": 20, "move_weights": 1e-4, "estimator": "none"}


def value_of(text, unit=None):
    def lookup(name):
        if name not in KNOWN:
            raise polympc.InputError(f"no {name}", "")
        return [(symbols[name], Unit(KNOWN[name][1]))]

    symbols = {name: ca.SX.sym(name) for name in KNOWN}
    value, own = evaluated(text, KNOWN, lookup)
    number = float(ca.Function("f", list(symbols.values()), [value])(*(known for known, _ in KNOWN.values())))
    return Unit(unit).convert(number, own.text) if unit else number


@pytest.mark.parametrize(
    ("text", "expected", "unit"),
    [
        ("-a^2", -4, None), ("a^b^a", 512, None), ("a**-1", 0.5, None), ("a - b - 1", -2, None),
        ("a / b / 2", 1 / 3, None), ("max(a, b, 2.5) + min(a, b)", 5, None), ("if_else(a > b, 1, pi)", math.pi, None),
        ("log(exp(a)) * sqrt(4) + log10(1e3)", 7, None), ("abs(a - b)", 1, None),
        ("V + v", 2.5, "L"), ("v / V", 0.25, "-"), ("m / V", 750, "kg/m^3"), ("V / F", 480, "s"),
        ("(T + Tj) / 2", 55, "degC"), ("T - Tj", 10, "delta_degC"), ("T + 5 K", 65, "degC"),
        ("T - 40 degC", 20, "delta_degC"), ("F + 15 L/h", 0.5, "L/min"),
    ],
)  # fmt: skip
def test_values_and_units(text, expected, unit):
    assert value_of(text, unit) == pytest.approx(expected)


ARITHMETIC = st.recursive(
    st.sampled_from(["a", "b", "2.0", "0.5", "1e-1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - ", " * ", "*-"]), inner).map("".join),
        st.tuples(st.sampled_from(["({})", "-{}", "cos({})", "({})**2", "{} / b", "{} / a**b"]), inner).map(
            lambda parts: parts[0].format(parts[1])
        ),
    ),
    max_leaves=8,
)


@given(ARITHMETIC)
def test_precedence_is_that_of_python(text):
    expected = eval(text, {"a": 2.0, "b": 3.0, "cos": math.cos})
    assert value_of(text) == value_of(text.replace("**", "^")) == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.sampled_from([*"aTV()+-*/^,.[]<%0", "exp", "max", "1e999", "K", "degC", " "]), max_size=12))
def test_any_text_gives_a_number_or_a_clear_error(parts):
    try:
        assert isinstance(value_of("".join(parts)), float)
    except polympc.InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("x + xx", "xx"),
        ("x + u", "units do not agree"),
        ("exp(x)", "must be a plain number"),
        ("2 * y", "defined by itself"),
        ("__import__('os').mkdir('made')", "no function named"),
        ("x if u else 0", "does not go on with 'if'"),
        ("(x + 1", "ends too soon"),
    ],
)
def test_a_fault_is_named_with_its_line(formula, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [
        "reactor:",
        f"  model: {MODELS}:lag",
        "  initial: {x: 0, u: 0}",
        "  parameters: {gain: 2, tau: 5, load: 0}",
        "  units: {x: m, u: kg}",
        "  define:",
        f'    y: "{formula}"',
        "duration: 1\nsample_time: 1\ncontrollers: {open_loop: {}}",
    ]
    (tmp_path / "job.yaml").write_text("\n".join(lines))
    with pytest.raises(polympc.InputError, match=cause) as raised:
        polympc.load("job.yaml")
    assert "line 7" in str(raised.value)
    assert not (tmp_path / "made").exists()


def defining(formulas, **more):
    experiment = lag(**more)
    return experiment | {"reactor": experiment["reactor"] | {"define": formulas}}


def test_formulas_serve_as_setpoint_sensor_and_limit(tmp_path):
    controllers = {"nmpc": {"horizon": 20, "weights": 1, "move_weights": 1e-3}}
    experiment = defining({"area": "side^2", "side": "x + 1"}, setpoint={"area": 9}, controllers=controllers)
    run, _ = columns(experiment | {"measure": ["area"], "limits": {"u * gain": {"max": 3}}}, "nmpc", tmp_path)
    assert run["x"][-1] == pytest.approx(2, abs=1e-3)
    assert run["u"].max() == pytest.approx(1.5, abs=1e-3)


def test_weighted_prices_find_the_best_steady_state(tmp_path):
    """x = 2 u, so x - u^2 / 4 is largest at u = 4."""
    nmpc = TUNED | {"horizon": 80, "maximize": {"x": 1, "effort": -0.25}}
    experiment = defining({"effort": "u^2"}, setpoint=None, controllers={"nmpc": nmpc}, duration=10)
    run, _ = columns(experiment | {"limits": {"u": {"min": 0, "max": 10}}}, "nmpc", tmp_path)
    assert run["u"][-1] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("solver", ["rti", "ipopt"])
def test_a_terminal_price_counts_at_the_horizons_end_alone(solver, tmp_path):
    """The first of N moves adds 2 (1 - a) a^(N-1) u to the last x, and costs u^2 / 100."""
    nmpc = {"horizon": 6, "control_horizon": 6, "move_weights": 1e-7, "estimator": "none", "solver": solver}
    nmpc |= {"terminal_maximize": "x", "minimize": {"effort": 0.01}}
    experiment = defining({"effort": "u^2"}, setpoint=None, controllers={"nmpc": nmpc}, duration=2)
    run, _ = columns(experiment | {"limits": {"u": {"min": 0, "max": 20}}}, "nmpc", tmp_path)
    a = np.exp(-0.1)
    assert run["u"][-1] == pytest.approx(2 * (1 - a) * a**5 / 0.02, rel=1e-3)


def test_formulas_serve_as_end_condition_and_goal():
    rest = {key: value for key, value in defining({"area": "x^2"}).items() if key == "reactor"}
    rest |= {"limits": {"u": {"min": 0, "max": 1}}}
    fastest = polympc.load(rest | {"trajectory": {"end": {"area": 1}}}).optimize().summary
    assert fastest["objective"] == pytest.approx(5 * np.log(2), rel=1e-4)
    goal = {"maximize": {"x": 1, "area": -1 / 3}}
    best = polympc.load(rest | {"duration": 20, "trajectory": goal}).optimize().summary
    assert best["objective"] == pytest.approx(0.75, rel=1e-7)
