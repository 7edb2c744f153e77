"""Molar-mass averages from the moments of the dead polymer."""

from typing import Any


def set_averages(model: Any, moments: tuple[Any, Any, Any], rates: tuple[Any, Any, Any], monomer_mass: Any) -> None:
    """Add Xn, Mn, Mw and PDI, from the zeroth to second moments and their rates of change per second."""
    # The averages are 0/0 at the start. A microsecond's product makes them those of the first chains.
    zeroth, first, second = (moment + 1e-6 * rate for moment, rate in zip(moments, rates, strict=True))
    model.set_expression("Xn", first / zeroth)
    model.set_expression("Mn", monomer_mass * first / zeroth)
    model.set_expression("Mw", monomer_mass * second / first)
    model.set_expression("PDI", second * zeroth / first**2)
