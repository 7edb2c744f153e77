"""The warning that a setpoint or limit is kept on the model alone comes only where that is so."""

import casadi as ca
import pytest

import polympc
from polympc.reactors.equations import quiet_do_mpc

with quiet_do_mpc():
    from do_mpc.model import Model


def dosed():
    """A is fed and reacts to B and to C, with heat."""
    model = Model("continuous")
    T, A, B, C, fed, _, clock, _, _ = (
        model.set_variable("_x", name) for name in ("T", "A", "B", "C", "fed", "moles", "clock", "bill", "soak")
    )
    feed, (k, side) = model.set_variable("_u", "feed"), (model.set_variable("_p", name) for name in ("k", "side"))
    rate = k * ca.exp(T / 10) * A
    rates = {"T": rate - T, "A": feed - rate, "B": (1 - side) * rate, "C": side * rate, "fed": feed}
    rates |= {"moles": feed / k, "clock": ca.SX(1), "bill": feed * (1 + clock**2) + fed, "soak": T**2}
    for name, formula in rates.items():
        model.set_rhs(name, formula)
    for name, formula in {"mass": A + B + C, "made": B + C, "purity": B / (B + C + 1)}.items():
        model.set_expression(name, formula)
    return model


def warned(experiment):
    return [doubt for doubt in polympc.load(experiment).review() if "unobservable" in doubt]


@pytest.mark.parametrize(
    ("limited", "hidden"),
    [
        ([], None),
        (["A", "fed", "moles", "clock", "bill", "soak", "mass", "made"], None),
        (["B", "fed", "purity"], "B and purity are"),
    ],
)
def test_totals_are_known_and_a_split_that_no_sensor_sees_is_not(limited, hidden):
    initial = dict.fromkeys(("T", "A", "B", "C", "fed", "moles", "clock", "bill", "soak", "feed"), 0)
    found = warned(
        {
            "reactor": {"model": dosed, "initial": initial, "parameters": {"k": 0.5, "side": 0.1}},
            "duration": 10,
            "sample_time": 0.2,
            "measure": ["T"],
            "setpoint": {"T": 1},
            "limits": {name: {"max": 1e4} for name in limited},
            "controllers": {"nmpc": {}},
        }
    )
    assert [doubt.partition(" unobservable")[0] for doubt in found] == [f"nmpc: {hidden}"] * bool(hidden)


def test_a_semi_batch_is_warned_only_of_its_molar_mass():
    recipe = {
        "charge": {"xylene": "600 g", "styrene": "30 g", "BPO": "10 g"},
        "feeds": {"premix": {"composition": {"styrene": 0.6, "BA": 0.4}, "temperature": "25 degC"}},
        "vessel": {"UA": "6 W/K", "jacket_lag": "90 s"},
    }
    (found,) = warned(
        {
            "reactor": {"recipe": recipe, "initial": {"T": "90 degC"}},
            "duration": "30 min",
            "sample_time": "1 min",
            "measure": ["T", "Tj"],
            "setpoint": {"T": "90 degC", "fed_premix": [["0 min", "0 g"], ["30 min", "100 g"]]},
            "limits": {"mass": {"max": "5 kg"}, "T_adiabatic": {"max": "200 degC"}, "Mn": {"max": 1e7}},
            "controllers": {"nmpc": {}},
        }
    )
    assert found.startswith("nmpc: Mn is unobservable from T and Tj")
