"""Reactors: a do-mpc model with its units, limits, sensors and sourced parameters."""

from polympc.reactors import ldpe, mma_solution, mma_suspension, semibatch, styrene
from polympc.reactors.blueprint import Blueprint

BUILT_IN: dict[str, Blueprint] = {
    "mma_solution": mma_solution.BLUEPRINT,
    "styrene": styrene.BLUEPRINT,
    "mma_suspension": mma_suspension.BLUEPRINT,
    "ldpe": ldpe.MIXED,
    "ldpe_zones": ldpe.THREE_ZONES,
    "ldpe_gm": ldpe.TWO_STATE,
    "semibatch": semibatch.BLUEPRINT,
}
