"""The molar-mass distribution, as the mass of polymer in each of some bins (Crowley and Choi, 1997).

A radical adds a unit with the probability p = 1 - q, so its length is geometric. Of the mass being made, the share in
chains of at least n units is

    p^k (1 + k q)                           with k = n - 1, where a chain is one radical
    p^k (1 + k q + k (k + 1) q^2 / 2)       with k = n - 2, where it is two that combined

These are exact for any length. A bin's edge at the molar mass M is at n = M / (mass of a unit) + 1/2.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError
from polympc.config.tables import DataFile
from polympc.config.units import Unit
from polympc.reactors.recipe.settings import TraceSettings

FRACTIONS = "mass_fraction"
MOLAR_MASS = Unit("g/mol")

_USUAL = 100.0, 1e7, 30
_ROUNDING = 0.02  # by which a target's fractions may add up to more than 1


def shares(edges: Sequence[float], q: Any, combined: Any, unit_mass: Any) -> Any:
    """Of the mass being made, in each bin. `combined` is the share of the radicals that end by combination."""
    lengths, log_p = ca.DM(edges) / unit_mass + 0.5, ca.log1p(-ca.fmin(q, 1 - 1e-12))
    one, two = ca.fmax(lengths - 1, 0), ca.fmax(lengths - 2, 0)
    single, double = (
        ca.exp(one * log_p) * (1 + one * q),
        ca.exp(two * log_p) * (1 + two * q + two * (two + 1) * q**2 / 2),
    )
    above = (1 - combined) * single + combined * double
    return above[:-1] - above[1:]


def read_bins(entry: Entry) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Their edges, and the target for each, if there is one."""

    def molar_mass(own: Entry, default: float = 0.0) -> float:
        with own.blamed():
            return default if own.value is None else MOLAR_MASS.read(own.value)

    if (entry / "edges").value and entry.given().keys() & {"from", "to", "bins"}:
        raise (entry / "edges").error("there is a `from`, `to` or `bins` too", "Give either those or the edges.")
    ends = [molar_mass(own) for own in (entry / "edges").elements()]
    ends = ends or [molar_mass(entry / "from", _USUAL[0]), molar_mass(entry / "to", _USUAL[1])]
    if ends[0] <= 0 or np.diff(ends).min() <= 0:
        raise entry.error("the molar masses must be above zero, and rise", "Correct them.")
    edges = (
        np.array(ends) if len(ends) > 2 else np.geomspace(ends[0], ends[1], ((entry / "bins").value or _USUAL[2]) + 1)
    )
    return tuple(edges.tolist()), tuple(_target(entry / "target", edges))


def binned(molar_masses: np.ndarray, signal: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mass fractions of a chromatogram, dw/dlogM in any scale. It is taken to be zero beyond its ends."""
    from scipy.interpolate import PchipInterpolator

    given = np.isfinite(molar_masses + signal)
    masses, first = np.unique(molar_masses[given], return_index=True)
    if _is_sorted(signal[given]) and not _is_sorted(molar_masses[given]):
        raise InputError("the columns of the trace seem to be swapped", "Name them, by `molar_mass` and `signal`.")
    if len(masses) < given.sum():
        raise InputError("a molar mass comes twice in one trace", "Tell the traces apart, by `time` and `run`.")
    if len(masses) < 3 or masses[0] <= 0 or masses[-1] < 20:
        raise InputError("this is no trace of three or more molar masses", "Name the column of M itself, not of log M.")
    area = PchipInterpolator(np.log10(masses), signal[given][first]).antiderivative()
    if not (whole := float(area(area.x[-1]))) > 0:
        raise InputError("the trace has no area", "Check the column of the signal.")
    fractions = np.diff(area(np.log10(edges).clip(area.x[0], area.x[-1]))) / whole
    if fractions.sum() < 0.5:
        cause = f"{1 - fractions.sum():.0%} of the trace lies outside the bins"
        raise InputError(cause, "Check the unit of its molar masses, or widen the `distribution`.")
    return np.asarray(fractions)


def _is_sorted(values: np.ndarray) -> bool:
    return bool((np.diff(values) > 0).all() or (np.diff(values) < 0).all())


def read_trace(entry: Entry, settings: TraceSettings) -> tuple[DataFile, np.ndarray, np.ndarray]:
    """With the molar mass and the signal in each of its rows."""
    with entry.blamed():
        file = DataFile((entry / "file").file(settings.file), settings)
        masses, signal = file.series(settings.molar_mass), file.series(settings.signal)
        return file, masses.numbers(MOLAR_MASS, masses.unit(MOLAR_MASS, "M")), signal.numbers(Unit(), None)


def _target(entry: Entry, edges: np.ndarray) -> list[float]:
    if entry.value is None:
        return []
    if isinstance(entry.value, dict):
        with entry.blamed():
            file, masses, signal = read_trace(entry, TraceSettings.read(entry))
            end = file.table.end_of_trace(np.arange(len(masses)), masses)
            return binned(masses[:end], signal[:end], edges).tolist()
    if not isinstance(entry.value, list) or len(entry.value) != len(edges) - 1:
        raise entry.error(f"{len(edges) - 1} mass fractions are needed, one for each bin", "Or give {file: NAME.csv}.")
    with entry.blamed():
        fractions = [Unit("-").read(value) for value in entry.value]
    if min(fractions) < 0 or sum(fractions) > 1 + _ROUNDING:
        raise entry.error(
            f"these add up to {sum(fractions):.3g}, or one is negative", "Give shares of the polymer's mass."
        )
    return fractions
