"""Free-radical kinetics of one to three monomers: the terminal model, with pseudo-kinetic constants (Hamielec).

A radical that ends in monomer i adds monomer j at k_ij = kp_i / r_ij. The radicals are quasi-steady:

    initiation      Ri = sum 2 f kd I  +  2 k M^3              R = sqrt(Ri / kt)
    their kinds     phi_i sum_j k_ij M_j  =  sum_j phi_j k_ji M_i
    backbiting      a share of the radicals waits in mid-chain, until it adds a monomer
    growth          G = R sum_ij phi_i k_ij M_j
    starts          S = Ri + R sum_i phi_i (Cm_i sum_j k_ij M_j + kp_i sum_a C_ai A_a)

Each start takes a monomer, so monomer is used at G + S, and a radical ends after a unit with the probability
q = S / (G + S). A share c of the radicals ends by combination, and the chains being made have

    Xn = 1 / (q (1 - c/2))          Xw = (2 - q + c) / q

These hold for chains of any length. For a copolymer, the composition is that of long chains (Mayo and Lewis), and kt is
the geometric mean of the monomers' own, weighted by that composition.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import casadi as ca

from polympc.reactors.recipe import gel
from polympc.reactors.recipe.mixture import TRACE, Mixture

_SCARCE = 1e-5  # mol/L of monomer, at which half the new radicals find none, and are lost
_FEWEST_RADICALS = 1e-30  # mol/(L s): an estimate of the initiator may dip below zero
_LEAST_RATIO = 1e-9


@dataclass(frozen=True)
class Rates:
    used: dict[str, Any]  # of each species, in mol/(L s)
    instant: dict[str, Any]  # each monomer's mole fraction in the polymer being made
    q: Any
    combined: Any

    @property
    def Xn(self) -> Any:
        return 1 / (self.q * (1 - self.combined / 2))

    @property
    def Xw(self) -> Any:
        return (2 - self.q + self.combined) / self.q


def rates(mixture: Mixture) -> Rates:
    recipe, k, C = mixture.recipe, mixture.constant, mixture.concentrations
    monomers, agents = recipe.monomers, recipe.agents
    M = {j: ca.sqrt(C[j] ** 2 + TRACE**2) for j in monomers}  # above zero, so that the shares are always defined
    total = sum(M.values())

    # Propagation: adds[i][j] is k_ij / kp_i, and `pace` the rate at which a radical i adds any monomer, over kp_i.
    adds = {i: {j: 1 if i == j else 1 / (k("r", i, j) + _LEAST_RATIO) for j in monomers} for i in monomers}
    pace = {i: sum(adds[i][j] * M[j] for j in monomers) for i in monomers}
    ends = _stationary({(i, j): k("kp", i) * adds[i][j] * M[j] / total for i, j in permutations(monomers, 2)}, monomers)
    towards = {j: sum(ends[i] * k("kp", i) * adds[i][j] for i in monomers) for j in monomers}
    propagation = sum(towards[j] * M[j] for j in monomers)  # of a chain-end radical, per second
    instant = {j: towards[j] * M[j] / propagation if len(monomers) > 1 else 1 for j in monomers}

    # A radical can bite back only if the units before it are acrylates too, and so by the chance M_i / pace_i.
    biting = (i for i in monomers if mixture.has("backbiting", i))
    waiting = sum(
        ends[i] * k("backbiting", i) * M[i] / pace[i] / (k("midchain_kp", i) * (pace[i] + _SCARCE)) for i in biting
    )

    # Termination and initiation.
    slowing = {i: gel.log_factors(mixture, i) for i in monomers}
    kt = ca.exp(sum(instant[i] * (ca.log(k("kt", i)) + slowing[i][0]) for i in monomers))
    activity = ca.exp(sum(instant[i] * slowing[i][1] for i in monomers)) / (1 + waiting)
    decays = {name: k("kd", name) * C[name] for name in recipe.of_kind("initiator")}
    initiation = sum(2 * k("efficiency", name) * decay for name, decay in decays.items())
    initiation += sum(2 * k("self_initiation", i) * M[i] ** 3 for i in monomers if mixture.has("self_initiation", i))
    initiation = ca.fmax(initiation, _FEWEST_RADICALS)
    active = activity * ca.sqrt(initiation / kt)  # the radicals that can propagate or transfer, in mol/L

    # Transfer.
    to_agent = {a: active * C[a] * sum(ends[i] * k("kp", i) * k("transfer", a, i) for i in monomers) for a in agents}
    to_monomer = active * sum(ends[i] * k("kp", i) * k("Cm", i) * pace[i] for i in monomers)
    starts = initiation + to_monomer + sum(to_agent.values())

    # Over the monomers' concentration, so that q is defined where there is none.
    growing, starting = active * propagation / total, starts / (total + _SCARCE)
    used = {j: (growing + starting) * total * towards[j] * C[j] / propagation for j in monomers}
    combining = sum(instant[i] * (1 - k("disproportionation", i)) for i in monomers)
    return Rates(used | decays | to_agent, instant, starting / (growing + starting), combining * initiation / starts)


def _stationary(flows: dict[tuple[str, str], Any], kinds: list[str]) -> dict[str, Any]:
    """The shares of up to three kinds that turn into each other at these rates, by the Markov chain tree theorem."""
    weights = {}
    for i in kinds:
        match [other for other in kinds if other != i]:
            case [j, k]:
                weights[i] = flows[j, i] * flows[k, i] + flows[j, i] * flows[k, j] + flows[j, k] * flows[k, i]
            case [j]:
                weights[i] = flows[j, i]
            case _:
                weights[i] = 1
    return {i: weight / sum(weights.values()) for i, weight in weights.items()}
