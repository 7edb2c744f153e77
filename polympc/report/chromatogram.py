"""A molar-mass distribution, drawn as a size-exclusion chromatogram shows it: dw/dlogM against M."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from polympc.reactors.reactor import Reactor
from polympc.reactors.recipe.distribution import FRACTIONS
from polympc.report.figures import Layout

FILE = "distribution.png"

Curve = tuple[Mapping[str, float], dict[str, Any]]  # values that hold the fractions, and their look

_MARKERS: dict[str, Any] = {"marker": "o", "ms": 3.5, "zorder": 3}
_POINTS = 400
_VISIBLE = 1e-3  # of the peak


def layout(reactor: Reactor, curves: Sequence[Curve]) -> Layout:
    """It has no panel unless the reactor has a distribution."""
    known = [(values, look) for values, look in curves if np.isfinite(fractions(reactor, values)).any()]
    return Layout("The molar-mass distribution at the end", [partial(draw, reactor, known)] * bool(known))


def bins(reactor: Reactor) -> tuple[str, ...]:
    """The names of its distribution's fractions, if it has one."""
    return reactor.equations.vectors.get(FRACTIONS, ()) if reactor.blueprint.bin_edges else ()


def fractions(reactor: Reactor, values: Mapping[str, float]) -> np.ndarray:
    return np.array([values.get(name, np.nan) for name in bins(reactor)], float)


def draw(reactor: Reactor, curves: list[Curve], axes: Axes) -> None:
    """A line is the slope of a smooth curve through the cumulative fractions. A marker is one bin's mean height."""
    edges, seen = np.log10(reactor.blueprint.bin_edges), []
    middles, grid = (edges[1:] + edges[:-1]) / 2, np.linspace(edges[0], edges[-1], _POINTS)
    target = dict(zip(reactor.equations.vectors[FRACTIONS], reactor.blueprint.bin_target, strict=False))
    for values, look in [*curves, *[(target, {"marker": "o", "color": "black", "gid": " target"})] * bool(target)]:
        own = fractions(reactor, values)
        if "marker" in look or not np.isfinite(own).all():
            style: dict[str, Any] = _MARKERS | look | {"ls": ""}
            axes.plot(10**middles, own / np.diff(edges), **style)
        else:
            axes.plot(10**grid, _smooth(edges, own, grid), **look)
        seen += np.flatnonzero(own > _VISIBLE * np.nanmax(own)).tolist()
    span = edges[[max(min(seen) - 1, 0), min(max(seen) + 2, len(edges) - 1)]] if seen else edges[[0, -1]]
    axes.set(xscale="log", xlim=10**span, ylim=(0, None), xlabel="molar mass M [g/mol]", ylabel="dw/dlog M")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.tick_params(which="minor", labelbottom=False)


def _smooth(edges: np.ndarray, shares: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The tails fall on as they do between the outer bins. Left free, a spline turns up there into a false peak."""
    from scipy.interpolate import CubicSpline

    heights = (shares / np.diff(edges)).clip(1e-30)
    ends = [(1, outer[0] * min(outer[0] / outer[-1], 1)) for outer in (heights[:2], heights[::-1][:2])]
    return np.asarray(CubicSpline(edges, np.r_[0, shares.cumsum()], bc_type=tuple(ends))(grid, 1).clip(0))
