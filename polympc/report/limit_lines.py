"""What a figure shows of limits that vary in time, and of phases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from polympc.numerics.profile import just_before
from polympc.problem.limits import Limit
from polympc.report.display import Display
from polympc.report.run import printable

LIMIT: dict[str, Any] = {"color": "#555555", "lw": 1, "ls": (0, (8, 3)), "zorder": 1.9, "gid": " limit"}


def draw_limit(axes: Axes, limit: Limit, time: Display, display: Display, end: float) -> list[str]:
    """Draw the sides that vary, and name them. Where one is far from the curves, it leaves the frame."""
    sides = [(side, signal) for side, signal in limit.signals if side != "rate" and signal.varies]
    low, high = axes.get_ylim()
    for _, signal in sides:
        inside = (signal.times > 0) & (signal.times < end)
        times, values = (
            np.r_[0, signal.times[inside], end],
            np.r_[signal(0), signal.values[inside], signal(just_before(np.array(end)))],
        )
        shown = display(np.where(np.isfinite(values), values, np.nan))
        axes.plot(time(times), shown, **LIMIT)
        near = shown[abs(shown - (low + high) / 2) < 1.5 * (high - low)]
        margin = 0.05 * (high - low)
        low, high = (near - margin).min(initial=low), (near + margin).max(initial=high)
        axes.set_ylim(low, high)
    return [side for side, _ in sides]


def mark_phases(axes: Axes, names: Sequence[str], ends: np.ndarray) -> None:
    """Every second one is shaded, and each is named above the frame."""
    for i, (name, start, end) in enumerate(zip(names, np.r_[0, ends], ends, strict=False)):
        if i % 2:
            axes.axvspan(start, end, color="#000000", alpha=0.06, lw=0, zorder=0)
        if end - start > 0.02 * ends[-1]:
            place: dict[str, Any] = {
                "xycoords": ("data", "axes fraction"),
                "ha": "center",
                "va": "bottom",
                "fontsize": 8,
            }
            axes.annotate(printable(name[:20]), ((start + end) / 2, 1), **place)
