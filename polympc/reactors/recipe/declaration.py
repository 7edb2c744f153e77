"""A recipe's blueprint: its variables with their units, its start, and what a run should be warned of."""

from collections.abc import Iterator, Mapping
from functools import partial
from types import SimpleNamespace

import numpy as np

from polympc.config.document import Entry
from polympc.reactors.blueprint import POSITIVE, Blueprint, Caution, Variable
from polympc.reactors.recipe.balances import build, optional_constants
from polympc.reactors.recipe.boiling import bubble_point
from polympc.reactors.recipe.distribution import FRACTIONS
from polympc.reactors.recipe.recipe import TEMPERATURES, Recipe, read_recipe

_EXTRAPOLATED = 10.0  # K
_OUTSIDE_BINS = 0.02  # of the polymer


def recipe_blueprint(block: Entry) -> Blueprint:
    recipe = read_recipe(block)
    variables = dict(pairs := list(_variables(recipe)))
    names = [name for name, _ in pairs] + [*recipe.parameters, *optional_constants(recipe), "default"]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise block.error(f"the name {twice} would stand for two things", "Rename that feed or species.")
    several = recipe.monomers[:-1]
    return Blueprint(
        partial(build, recipe),
        summary=f"free-radical polymerization of {', '.join(recipe.monomers)}",
        time_unit="s",
        variables=variables,
        parameters=recipe.parameters,
        balance=_jacket_at_rest if recipe.vessel else None,
        sensors=("T", "Tj") if recipe.vessel else ("conversion",),
        quality=(("conversion",), ("Mn", "Mw"), *((f"instant_{j}", f"composition_{j}") for j in several)),
        stated=frozenset(recipe.stated | {*variables, *(f"outside_bin[{i}]" for i in range(len(recipe.edges)))}),
        reported=("outside_bin",) * bool(recipe.edges),
        bin_edges=recipe.edges,
        bin_target=recipe.target,
        cautions=partial(_cautions, recipe),
        species=tuple(recipe.kinds),
    )


def _jacket_at_rest(known: SimpleNamespace) -> dict[str, float]:
    jacket = getattr(known, "Tj", getattr(known, "T", None))
    return {} if jacket is None else {"Tj": jacket, "Tj_set": jacket}


def _variables(recipe: Recipe) -> Iterator[tuple[str, Variable]]:
    for label in recipe.kinds:
        yield f"mass_{label}", Variable("g", f"{label} in the reactor", recipe.charge.get(label, 0.0), POSITIVE)
    for label in recipe.monomers:
        yield f"bound_{label}", Variable("g", f"{label} in the polymer", 0.0, POSITIVE)
        yield f"composition_{label}", Variable("-", "its mole fraction in the polymer made so far")
        yield f"instant_{label}", Variable("-", "its mole fraction in the polymer being made")
        yield f"residual_{label}", Variable("-", "what is left of it, as a share of the reactor's mass")
    for name in recipe.feeds:
        yield name, Variable("g/s", "flow of this feed", 0.0, POSITIVE)
        yield from [(f"fed_{name}", Variable("g", "how much of it has been fed", 0.0, POSITIVE))] * (not recipe.tank)
    found = {
        "fragments": Variable("g", "spent initiator and transfer agent", 0.0, POSITIVE),
        "chains": Variable("mol", "dead chains", 0.0, POSITIVE),
        "second_moment": Variable("g^2/mol", "the polymer's mass times Mw", 0.0, POSITIVE),
        "T": Variable("K", "reactor temperature", possible=TEMPERATURES),
        "conversion": Variable("-", "moles reacted over moles of monomer added so far"),
        "mass_conversion": Variable("-", "the same by mass"),
        "Mn": Variable("g/mol", "number-average molar mass"),
        "Mw": Variable("g/mol", "weight-average molar mass"),
        "PDI": Variable("-", "dispersity, Mw/Mn"),
        "Xn": Variable("-", "number-average chain length"),
        "Xw": Variable("-", "weight-average chain length"),
        "solids": Variable("-", "polymer, as a share of the reactor's mass"),
        "polymer": Variable("g", "polymer in the reactor"),
        "production": Variable("g/s", "rate at which polymer is made"),
        "mass": Variable("g", "all that is in the reactor"),
        "volume": Variable("L", "its volume"),
        "heat": Variable("W", "heat released by the reaction"),
        "T_adiabatic": Variable("K", "the temperature that a cooling failure would reach"),
        "Tg": Variable("K", "glass transition of the polymer made so far"),
    }
    if recipe.vessel:
        found["Tj"] = Variable("K", "jacket temperature; it starts at T", possible=TEMPERATURES)
        found["Tj_set"] = Variable("K", "the jacket's setpoint; it starts at Tj", possible=TEMPERATURES)
        found["cooling"] = Variable("W", "heat that goes to the jacket")
    if recipe.tank:
        found["outflow"] = Variable("g/s", "what overflows")
    if recipe.edges:
        found["outside_bin"] = Variable("g", "polymer outside each bin of molar mass", 0.0, POSITIVE)
        found[FRACTIONS] = Variable("-", "the share of the polymer in each bin")
    if recipe.target:
        found["distribution_error"] = Variable("-", "sum of the squared differences from the target's fractions")
    yield from found.items()


def _cautions(recipe: Recipe, series: Mapping[str, np.ndarray]) -> Iterator[Caution]:
    """`series` has the variables and the parameters over a run."""
    if "T" not in series or not np.isfinite(T := series["T"]).any():
        return
    boiling = bubble_point(recipe, series)
    if (excess := np.nan_to_num(T - boiling))[worst := excess.argmax()] > 0:
        reached = f"T reached {_celsius(T[worst])} while the mixture's bubble point at 1 atm was about"
        yield Caution(f"{reached} {_celsius(boiling[worst])}. The model knows nothing of boiling.", grave=True)
    for name, (low, high) in recipe.valid.items():
        if np.nanmin(T) < low - _EXTRAPOLATED or np.nanmax(T) > high + _EXTRAPOLATED:
            span = f"from {_celsius(low)} to {_celsius(high)}" if np.isfinite(low) else f"up to {_celsius(high)}"
            yield Caution(f"{name} was measured {span}, and is extrapolated here.")
    fractions = [values[-1] for name, values in series.items() if name.startswith(f"{FRACTIONS}[")]
    if fractions and 1 - sum(fractions) > _OUTSIDE_BINS:
        outside = f"{100 * (1 - sum(fractions)):.0f} % of the polymer lies outside the bins of the distribution"
        yield Caution(f"{outside}. Widen its `from` and `to`.", grave=True)


def _celsius(kelvin: float) -> str:
    return f"{kelvin - 273.15:.4g} °C"
