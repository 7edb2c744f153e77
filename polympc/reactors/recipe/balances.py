"""A recipe as a do-mpc model: the balances of a stirred vessel, in grams, litres and seconds.

    d(mass)/dt = fed + made by the reactions - D mass

D is zero for a batch. In a tank it is the share of the content that overflows each second. With a vessel,

    C dT/dt = heat - UA(V) (T - Tj) - loss (T - T_room) - sum over the feeds of  flow cp (T - T_feed)
    UA(V) = UA (bottom + (1 - bottom) V / UA_volume)          jacket_lag dTj/dt = Tj_set - Tj
"""

from typing import Any

import casadi as ca

from polympc.reactors.recipe import distribution
from polympc.reactors.recipe.kinetics import Rates, rates
from polympc.reactors.recipe.mixture import TRACE, Mixture
from polympc.reactors.recipe.recipe import Recipe

_FIRST_POLYMER = 1e-9  # of the mass: so much of what is being made gives the averages their values at the start


def optional_constants(recipe: Recipe) -> list[str]:
    """Those that the recipe lacks, and can do without until an expression that needs them is used."""
    names = [f"cp_{label}" for label in recipe.monomers + recipe.agents]
    names += [f"{key}_{label}" for label in recipe.monomers for key in ("heat", "polymer_cp", "Tg")]
    return [name for name in names if name not in recipe.parameters]


def build(recipe: Recipe) -> Any:
    from do_mpc.model import Model

    model = Model("continuous")
    p = {name: model.set_variable("_p", name) for name in [*recipe.parameters, *optional_constants(recipe)]}
    free = {label: model.set_variable("_x", f"mass_{label}") for label in recipe.kinds}
    bound = {label: model.set_variable("_x", f"bound_{label}") for label in recipe.monomers}
    x = {name: model.set_variable("_x", name) for name in ("fragments", "chains", "second_moment")}
    T = model.set_variable("_x" if recipe.vessel else "_u", "T")
    mixture = Mixture(recipe, p, T, free, bound, x["fragments"])
    now, V = rates(mixture), mixture.volume

    used = {label: now.used[label] * V * mixture.constant("molar_mass", label) for label in free}  # g/s
    made = {label: used[label] for label in bound}
    production, unit_mass = sum(made.values()), sum(now.instant[j] * mixture.constant("molar_mass", j) for j in bound)
    heat = sum(now.used[j] * V * mixture.constant("heat", j) for j in bound)
    if recipe.vessel:
        Tj, Tj_set = model.set_variable("_x", "Tj"), model.set_variable("_u", "Tj_set")
    flows = {name: model.set_variable("_u", name) for name in recipe.feeds}
    fed = {
        name: {label: flow * share for label, share in _shares(recipe, name, p).items()} for name, flow in flows.items()
    }
    change = {label: sum(own.get(label, 0) for own in fed.values()) - used[label] for label in free}

    gains = {f"mass_{label}": (free[label], change[label]) for label in free}
    gains |= {f"bound_{label}": (bound[label], made[label]) for label in bound}
    gains["fragments"] = x["fragments"], sum(used[label] for label in free if label not in bound)
    gains["chains"] = x["chains"], production / (unit_mass * now.Xn)
    gains["second_moment"] = x["second_moment"], production * unit_mass * now.Xw
    if recipe.edges:
        # The mass outside each bin, since that inside may be 1e-300, which gives a solver no scale to work to.
        outside = x["outside_bin"] = model.set_variable("_x", "outside_bin", (len(recipe.edges) - 1, 1))
        gains["outside_bin"] = (
            outside,
            production * (1 - distribution.shares(recipe.edges, now.q, now.combined, unit_mass)),
        )
    counted = {name: model.set_variable("_x", f"fed_{name}") for name in flows if not recipe.tank}

    overflow = 0
    if recipe.tank:  # what the feeds and the shrinkage add, and what brings the level back
        overflow = ca.fmax(mixture.volume_of(change, made) + (V - p["tank_volume"]) / p["level_lag"], 0) / V
        model.set_expression("outflow", overflow * mixture.mass)
    for name, (amount, gain) in gains.items():
        model.set_rhs(name, ca.SX(gain - overflow * amount))
    for name in counted:
        model.set_rhs(f"fed_{name}", flows[name])
    if recipe.vessel:
        UA = p["UA"] * (p["bottom"] + (1 - p["bottom"]) * V / p["UA_volume"])
        cooling = model.set_expression("cooling", UA * (T - Tj))
        to_feeds = sum(mixture.heat_capacity_of(own, {}) * (T - p[f"T_{name}"]) for name, own in fed.items())
        capacity = mixture.heat_capacity_of(free, bound) + p["heat_capacity"]
        model.set_rhs("T", (heat - cooling - p["loss"] * (T - p["T_room"]) - to_feeds) / capacity)
        model.set_rhs("Tj", (Tj_set - Tj) / p["jacket_lag"])

    expressions = (
        {"heat": heat, "production": production} | _of_mixture(mixture) | _of_polymer(mixture, now, x, unit_mass)
    )
    for name, formula in expressions.items():
        model.set_expression(name, ca.SX(formula))
    model.setup()
    return model


def _shares(recipe: Recipe, feed: str, p: dict[str, Any]) -> dict[str, Any]:
    parts = {label: p.get(f"share_{label}_in_{feed}", 1) for label in recipe.feeds[feed]}
    return {label: part / sum(parts.values()) for label, part in parts.items()}


def _of_mixture(mixture: Mixture) -> dict[str, Any]:
    monomers, trace = {label: mixture.free[label] for label in mixture.bound}, TRACE * mixture.volume
    left, reacted = (sum(mixture.moles(own).values()) for own in (monomers, mixture.bound))
    return {
        "conversion": reacted / (reacted + left + trace),
        "mass_conversion": mixture.polymer / (mixture.polymer + sum(monomers.values()) + trace),
        "solids": mixture.polymer / mixture.mass,
        "volume": mixture.volume,
        "mass": mixture.mass,
        "polymer": mixture.polymer,
        "T_adiabatic": mixture.adiabatic_temperature(),
    } | {f"residual_{label}": mass / mixture.mass for label, mass in monomers.items()}


def _of_polymer(mixture: Mixture, now: Rates, x: dict[str, Any], unit_mass: Any) -> dict[str, Any]:
    recipe, first = mixture.recipe, _FIRST_POLYMER * mixture.mass
    polymer, chains = mixture.polymer + first, x["chains"] + first / (unit_mass * now.Xn)
    units = {j: moles + now.instant[j] * first / unit_mass for j, moles in mixture.moles(mixture.bound).items()}
    count, Mw = sum(units.values()), (x["second_moment"] + first * unit_mass * now.Xw) / polymer
    found = {"Mn": polymer / chains, "Mw": Mw, "PDI": Mw * chains / polymer, "Xn": count / chains}
    found["Xw"] = Mw * count / polymer
    found["Tg"] = polymer / sum(
        n * mixture.constant("molar_mass", j) / mixture.constant("Tg", j) for j, n in units.items()
    )
    found |= {f"composition_{j}": n / count for j, n in units.items()}
    found |= {f"instant_{j}": share for j, share in now.instant.items()}
    if recipe.edges:
        fractions = (
            mixture.polymer
            - x["outside_bin"]
            + first * distribution.shares(recipe.edges, now.q, now.combined, unit_mass)
        ) / polymer
        found[distribution.FRACTIONS] = ca.fmax(fractions, 0)  # but for rounding errors
        found |= {"distribution_error": ca.sumsqr(fractions - ca.DM(recipe.target))} if recipe.target else {}
    return found
