"""The look-up tables (CasADi's interpolants) that formulas call."""

import re

import casadi as ca
import numpy as np

# CasADi tells a table's grid only in the code that it writes for it.
_GRID = r"(?:interpn|nd_boor_eval\))\([^,]+,\s*\d+,\s*(casadi_c\d+),\s*(casadi_s\d+)"


def knots(table: ca.Function) -> list[np.ndarray]:
    """For each of its arguments. There are none for any other function, or for a grid that is itself an argument."""
    if "Interpolant" not in table.class_name():
        return []
    generator = ca.CodeGenerator("table")
    generator.add(table)
    if not (call := re.search(_GRID, code := generator.dump())):
        return []
    arrays = dict(re.findall(r"(casadi_\w+)\[\d+\]\s*=\s*\{([^}]*)\}", code))
    grid, offsets = (np.array(arrays[name].split(","), float) for name in call.groups())
    return [np.unique(own) for own in np.split(grid, offsets[1:-1].astype(int))]


def place(value: ca.SX, grid: np.ndarray) -> ca.SX:
    """Where the value lies in the grid: a number that is whole at each knot."""
    index = ca.interpolant("place", "linear", [grid], np.arange(len(grid), dtype=float))
    return ca.fmin(ca.fmax(index(value), -0.5), len(grid) - 0.5)
