"""What is in the reactor at one moment, and its physical properties. Volumes and heat capacities add up.

Initiators and the fragments that they and the transfer agents leave count only as mass.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca

from polympc.reactors.recipe.constants import GAS_CONSTANT, REFERENCE
from polympc.reactors.recipe.recipe import Recipe

TRACE = 1e-12  # of the whole: so much of each monomer, and of polymer, keeps every ratio defined where there is none


class Mixture:
    """`free` is the mass of each species in g, and `bound` that of each monomer in the polymer."""

    def __init__(
        self, recipe: Recipe, p: Mapping[str, Any], T: Any, free: dict[str, Any], bound: dict[str, Any], fragments: Any
    ) -> None:
        self.recipe, self.p, self.T, self.free, self.bound = recipe, p, T, free, bound
        self.polymer = sum(bound.values())
        self.mass = sum(free.values()) + self.polymer + fragments
        self.liquids = [label for label, kind in recipe.kinds.items() if kind != "initiator"]

    def constant(self, key: str, *labels: str) -> Any:
        """At the present temperature."""
        name, p = "_".join([key, *labels]), self.p
        if f"E_{name}" in p:
            return p[name] * ca.exp(-p[f"E_{name}"] / GAS_CONSTANT * (1 / self.T - 1 / REFERENCE))
        return p[name] + p[f"slope_{name}"] * (self.T - REFERENCE) if f"slope_{name}" in p else p[name]

    def has(self, key: str, label: str) -> bool:
        return f"{key}_{label}" in self.recipe.parameters

    def moles(self, masses: Mapping[str, Any]) -> dict[str, Any]:
        return {label: mass / self.constant("molar_mass", label) for label, mass in masses.items()}

    def volumes(self, free: Mapping[str, Any], bound: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
        """In L: of each liquid among these masses, and of the polymer."""
        liquids = {label: free[label] / self.constant("density", label) for label in self.liquids}
        return liquids, sum(mass / self.constant("polymer_density", label) for label, mass in bound.items())

    def volume_of(self, free: Mapping[str, Any], bound: Mapping[str, Any]) -> Any:
        liquids, polymer = self.volumes(free, bound)
        return sum(liquids.values()) + polymer

    def heat_capacity_of(self, free: Mapping[str, Any], bound: Mapping[str, Any]) -> Any:
        liquid = sum(mass * self.constant("cp", label) for label, mass in free.items() if label in self.liquids)
        return liquid + sum(mass * self.constant("polymer_cp", label) for label, mass in bound.items())

    @cached_property
    def volume(self) -> Any:
        return self.volume_of(self.free, self.bound)

    @cached_property
    def concentrations(self) -> dict[str, Any]:
        """In mol/L."""
        return {label: moles / self.volume for label, moles in self.moles(self.free).items()}

    @cached_property
    def Tg(self) -> Any:
        """Of the polymer made so far, by Fox's equation."""
        masses = {label: mass + TRACE * self.free[label] + TRACE**2 for label, mass in self.bound.items()}
        return sum(masses.values()) / sum(mass / self.constant("Tg", label) for label, mass in masses.items())

    def adiabatic_temperature(self) -> Any:
        """If the feeds stop, no heat is lost, and all the monomer reacts. The heat capacity changes on the way."""
        monomers = {label: self.free[label] for label in self.bound}
        heat = sum(moles * self.constant("heat", label) for label, moles in self.moles(monomers).items())
        now = self.heat_capacity_of(self.free, self.bound)
        change = self.heat_capacity_of({}, monomers) - self.heat_capacity_of(monomers, {})
        return self.T + heat * (1 / now + 4 / (now + change / 2) + 1 / (now + change)) / 6  # Simpson's rule
