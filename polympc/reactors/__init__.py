"""Reactors: a do-mpc model with its units, limits, sensors and sourced parameters."""

from polympc.reactors import mma_solution
from polympc.reactors.blueprint import Blueprint

BUILT_IN: dict[str, Blueprint] = {
    "mma_solution": mma_solution.BLUEPRINT,
}
