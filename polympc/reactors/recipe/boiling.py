"""An estimate of the temperature at which a recipe's mixture starts to boil at 1 atm.

    sum over the liquids of  a_i P_i(T) = 1 atm        P_i / atm = exp(10.6 (1 - boiling point / T))
    a_i = x_i (1 - phi) exp(phi + chi phi^2)

The vapour pressure is that of Clausius and Clapeyron, with Trouton's rule. x_i is the mole fraction among the small
molecules, which mix ideally. The rest of the activity is Flory and Huggins', for the polymer's share phi of the volume.
"""

from collections.abc import Mapping

import numpy as np

from polympc.reactors.recipe.recipe import Recipe

_TROUTON = 10.6  # the entropy of boiling, over the gas constant
_CHI = 0.4  # assumed: a fairly good solvent
_NEWTON_STEPS = 8


def bubble_point(recipe: Recipe, series: Mapping[str, np.ndarray]) -> np.ndarray:
    """Over a run. Where the composition is not known, as in a plant's log, it is the highest boiling point."""
    liquids = recipe.monomers + recipe.agents
    volatile = [label for label in liquids if f"boiling_point_{label}" in series]
    boiling = np.array([series[f"boiling_point_{label}"] for label in volatile])
    with np.errstate(all="ignore"):
        moles = {label: np.maximum(series[f"mass_{label}"], 0) / series[f"molar_mass_{label}"] for label in liquids}
        liquid = sum(series[f"mass_{label}"] / series[f"density_{label}"] for label in liquids)
        polymer = sum(series[f"bound_{label}"] / series[f"polymer_density_{label}"] for label in recipe.monomers)
        phi = polymer / (polymer + liquid)
        activities = np.array([moles[label] for label in volatile]) / sum(moles.values())
        activities *= (1 - phi) * np.exp(phi + _CHI * phi**2)
        coldness = 1 / boiling.max(0)  # in which ln P is all but linear
        for _ in range(_NEWTON_STEPS):
            pressures = activities * np.exp(_TROUTON * (1 - boiling * coldness))
            coldness = coldness + np.log(total := pressures.sum(0)) * total / (_TROUTON * boiling * pressures).sum(0)
        return np.where(np.isnan(polymer + liquid), boiling.max(0), np.where(coldness > 0, 1 / coldness, np.inf))
