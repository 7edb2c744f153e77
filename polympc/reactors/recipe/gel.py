"""How the polymer slows its own termination (the gel effect) and propagation (the glass effect), as smooth factors.

By the solids w (Hui and Hamielec; Teymour):    ln(kt / kt0) = -2 (gel1 w + gel2 w^2 + gel3 w^3)
By the free volume v (Ross and Laurence):       v = v0 + sum over the components of  slope  share of volume  (T - Tg)

    kt / kt0 = gel_early exp(gel_early_exponent v - gel_early_cooling t)    above gel_onset, with t in degC
             = gel_late exp(gel_late_exponent v)                            below it; a tanh joins the two
    kp / kp0 = glass exp(glass_exponent v)

Neither factor may pass 1. The correlation was made for bulk, and in a solvent it would raise kt above its pair's.
"""

from typing import Any

import casadi as ca

from polympc.reactors.recipe.mixture import Mixture

_CORNER = 0.03  # a factor that would be just 1 is rounded off by half of this


def log_factors(mixture: Mixture, monomer: str) -> tuple[Any, Any]:
    """On kt and on kp, for the homopolymerization of this monomer."""

    def own(key: str) -> Any:
        return mixture.constant(key, monomer)

    solids = mixture.polymer / mixture.mass
    on_kt = -2 * sum(own(f"gel{i}") * solids**i for i in (1, 2, 3) if mixture.has(f"gel{i}", monomer))
    if not mixture.has("gel_early", monomer):
        return on_kt, 0
    v = _free_volume(mixture, monomer)
    early = ca.log(own("gel_early")) + own("gel_early_exponent") * v - own("gel_early_cooling") * (mixture.T - 273.15)
    late, side = (
        ca.log(own("gel_late")) + own("gel_late_exponent") * v,
        2 * own("gel_sharpness") * (v - own("gel_onset")),
    )
    joined = ca.log(ca.exp(early) / (1 + ca.exp(-side)) + ca.exp(late) / (1 + ca.exp(side)))
    return on_kt + _at_most_zero(joined), _at_most_zero(ca.log(own("glass")) + own("glass_exponent") * v)


def _free_volume(mixture: Mixture, monomer: str) -> Any:
    """A liquid with no constants of its own, such as another monomer, is taken to be like this one."""
    (liquids, polymer), T = mixture.volumes(mixture.free, mixture.bound), mixture.T
    free = polymer * mixture.constant("polymer_free_volume_slope", monomer) * (T - mixture.Tg)
    for label, volume in liquids.items():
        like = label if mixture.has("free_volume_slope", label) and mixture.has("liquid_Tg", label) else monomer
        free += volume * mixture.constant("free_volume_slope", like) * (T - mixture.constant("liquid_Tg", like))
    return mixture.constant("free_volume_at_Tg", monomer) + free / mixture.volume


def _at_most_zero(x: Any) -> Any:
    return (x - ca.sqrt(x**2 + _CORNER**2)) / 2
