"""The file's recipe, read and checked: what is in the reactor, and every constant as a parameter."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import shown
from polympc.config.units import Unit, split
from polympc.reactors.blueprint import ANY, POSITIVE, Parameter
from polympc.reactors.recipe import distribution
from polympc.reactors.recipe.constants import (
    FORMS,
    FREE_VOLUME,
    FROM_FILE,
    REFERENCE,
    Constant,
    quantity,
    slope_unit,
    temperature,
)
from polympc.reactors.recipe.settings import RecipeSettings
from polympc.reactors.recipe.species import Library, Species, tables

MOST_MONOMERS = 3
TEMPERATURES = (200.0, 700.0)  # K

_MEASURED_AT = 293.15  # K, for a volume in the recipe
_LIQUID = ("molar_mass", "density")
_NEEDED = {
    "monomer": (*_LIQUID, "boiling_point", "polymer_density", "kp", "kt", "disproportionation", "Cm"),
    "initiator": ("molar_mass", "kd"),
    "solvent": (*_LIQUID, "boiling_point"),
    "transfer_agent": _LIQUID,
}
_THERMAL = ("cp", "heat", "polymer_cp")
_OF_LIQUID = ("free_volume_slope", "liquid_Tg")
_GEL = (*FREE_VOLUME, *_OF_LIQUID, "gel1", "gel2", "gel3")
_USUAL_EFFICIENCY = Constant(FORMS["initiator"]["efficiency"], 0.5, source="assumed: a usual value", stated=False)


@dataclass
class Recipe:
    """Species go by their labels: the names under which the file first has them, as they can stand in a formula.

    A constant of a species is the parameter `<key>_<label>`, beside `E_<key>_<label>` or `slope_<key>_<label>`.
    """

    kinds: dict[str, str] = field(default_factory=dict)
    charge: dict[str, float] = field(default_factory=dict)  # g
    feeds: dict[str, list[str]] = field(default_factory=dict)  # the species in each
    vessel: bool = False
    tank: bool = False
    edges: tuple[float, ...] = ()  # of the distribution's bins
    target: tuple[float, ...] = ()
    parameters: dict[str, Parameter] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)  # the parameters that the recipe itself gives
    valid: dict[str, tuple[float, float]] = field(default_factory=dict)  # the temperatures for which a kp was measured

    def of_kind(self, *kinds: str) -> list[str]:
        return [label for label, kind in self.kinds.items() if kind in kinds]

    @property
    def monomers(self) -> list[str]:
        return self.of_kind("monomer")

    @property
    def agents(self) -> list[str]:
        """To which chains transfer."""
        return self.of_kind("solvent", "transfer_agent")

    def add(self, name: str, constant: Constant, meaning: str) -> None:
        form = constant.form
        at = "" if constant.change is None else ", at 60 degC"
        found = {
            name: Parameter(constant.value, form.unit, f"{meaning}: {form.meaning}{at}", constant.source, form.possible)
        }
        if constant.change is not None:
            prefix, unit, what = (
                ("E", "J/mol", "activation energy") if form.law == "Arrhenius" else ("slope", slope_unit(form), "slope")
            )
            found[f"{prefix}_{name}"] = Parameter(constant.change, unit, f"its {what}", constant.source, ANY)
        self.parameters |= found
        self.stated |= found.keys() if constant.stated else set()

    def give(self, name: str, value: float, unit: str, meaning: str, possible: tuple[float, float] = POSITIVE) -> None:
        self.parameters[name] = Parameter(value, unit, meaning, FROM_FILE, possible)
        self.stated.add(name)


def read_recipe(block: Entry) -> Recipe:
    return _Reader(RecipeSettings.checked(block)).recipe


class _Reader:
    def __init__(self, block: Entry) -> None:
        self._block, self.recipe = block, (recipe := Recipe(vessel=(block / "vessel").value is not None))
        self._library: Library = tables().with_species(block / "species").with_ratios(block / "ratios")
        self._species: dict[str, Species] = {}
        mixtures = [block / "charge", *(feed / "composition" for _, feed in (block / "feeds").items())]
        contents = [list(self._labelled(mixture)) for mixture in mixtures]
        if not 0 < len(recipe.monomers) <= MOST_MONOMERS:
            cause = f"the recipe has {len(recipe.monomers)} monomers"
            raise (block / "charge").error(cause, f"Give one to {MOST_MONOMERS}, in the charge or in the feeds.")
        self._by_free_volume = any(map(self._has_gel, self._species.values()))
        self._check_complete()
        recipe.charge = {label: self._grams(label, entry) for label, entry in contents[0]}
        volume = sum(grams / self._density(label, REFERENCE) for label, grams in recipe.charge.items())
        if not volume:
            raise (block / "charge").error("the reactor starts empty", "Charge some solvent or monomer.")
        shares = [
            self._feed(name, entry, own)
            for (name, entry), own in zip((block / "feeds").items(), contents[1:], strict=True)
        ]
        masses = {m: (recipe.charge.get(m, 0.0), sum(own.get(m, 0.0) for own in shares)) for m in recipe.monomers}
        self._constants(self._species[max(masses, key=masses.__getitem__)])
        self._pairs()
        self._tank(volume)
        if recipe.vessel:
            self._vessel(block / "vessel", recipe.parameters["tank_volume"].value if recipe.tank else volume)
        if (block / "distribution").value is not None:
            recipe.edges, recipe.target = distribution.read_bins(block / "distribution")

    def _labelled(self, mixture: Entry) -> Iterator[tuple[str, Entry]]:
        seen = set()
        for name, entry in mixture.items():
            with entry.blamed():
                own = self._library.named(name)
            label = next(
                (key for key, other in self._species.items() if other is own), re.sub(r"\W+", "_", name).strip("_")
            )
            if label in seen:
                raise entry.error(f"{own.name} is named twice here", "Keep one entry.")
            seen.add(label)
            self._species[label], self.recipe.kinds[label] = own, own.kind
            yield label, entry

    def _has_gel(self, species: Species) -> bool:
        return bool((self._block / "gel_effect").value and species.constants.keys() & FREE_VOLUME.keys())

    def _check_complete(self) -> None:
        for label, own in self._species.items():
            needed = [*_NEEDED[own.kind], *(key for key in _THERMAL if self.recipe.vessel and key in FORMS[own.kind])]
            gel = [*FREE_VOLUME, *_OF_LIQUID] if self._has_gel(own) else []
            gel += {"solvent": _OF_LIQUID, "monomer": ("Tg",)}.get(own.kind, ()) if self._by_free_volume else ()
            if missing := [key for key in needed + gel if key not in own.constants]:
                keys = ", ".join(f"{key} (in {FORMS[own.kind][key].unit})".replace(" (in -)", "") for key in missing)
                other = " Two `half_lives` can take the place of kd." * ("kd" in missing)
                other += " Or set `gel_effect: false`." * set(missing).issubset(gel)
                raise (self._block / "species" / label).error(
                    f"{label} lacks {keys}", f"Add that under `species`.{other}"
                )
        radicals = self.recipe.of_kind("initiator") or any(
            "self_initiation" in own.constants for own in self._species.values()
        )
        if not radicals:
            raise (self._block / "charge").error(
                "nothing makes radicals", "Add an initiator, to the charge or to a feed."
            )

    def _density(self, label: str, at: float) -> float:
        """An initiator takes up no room."""
        density = self._species[label].constants.get("density")
        return density.value + (density.change or 0) * (at - REFERENCE) if density else np.inf

    def _grams(self, label: str, entry: Entry) -> float:
        with entry.blamed():
            number, unit = split(entry.value)
        sizes = {
            "g": 1.0,
            "mol": self._species[label].constants["molar_mass"].value,
            "L": self._density(label, _MEASURED_AT),
        }
        fitting = next((own for own, size in sizes.items() if unit and Unit(own).fits(unit) and size < np.inf), None)
        if number < 0 or (number and not fitting):
            kinds = "a mass or moles" if sizes["L"] == np.inf else "a mass, moles or a volume"
            raise entry.error(f"{shown(entry.value)} is not an amount of {label}", f"Give {kinds}, such as 20 g.")
        return quantity(entry, fitting) * sizes[fitting] if fitting else 0.0

    def _feed(self, name: str, entry: Entry, content: list[tuple[str, Entry]]) -> dict[str, float]:
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise entry.error(f"{shown(name)} cannot be an input's name", "Use letters, digits and _.")
        with (entry / "composition").blamed():
            plain = {Unit("-").fits(split(own.value)[1] or "-") for _, own in content}
        if len(plain) > 1:
            raise (entry / "composition").error("shares and amounts are mixed", "Give all as the one or the other.")
        parts = {label: quantity(own, "-") if plain == {True} else self._grams(label, own) for label, own in content}
        if min(parts.values(), default=0) < 0 or not sum(parts.values()):
            raise (entry / "composition").error("the feed is empty, or has a negative share", "Correct it.")
        shares = {label: part / sum(parts.values()) for label, part in parts.items()}
        self.recipe.feeds[name] = list(shares)
        for label, share in shares.items() if len(shares) > 1 else ():
            self.recipe.give(
                f"share_{label}_in_{name}", share, "-", "by mass; the feed's shares are scaled to add up to 1"
            )
        if self.recipe.vessel:
            if (entry / "temperature").value is None:
                raise (entry / "temperature").error("this key is missing", "The vessel's heat balance needs it.")
            self.recipe.give(
                f"T_{name}", temperature(entry / "temperature"), "K", "the feed's temperature", TEMPERATURES
            )
        return shares

    def _constants(self, main: Species) -> None:
        for label, own in self._species.items():
            constants = dict(own.constants)
            if own.kind == "initiator":
                constants["efficiency"] = own.efficiency_in.get(main.name) or constants.get(
                    "efficiency", _USUAL_EFFICIENCY
                )
            wanted = (self._block / "gel_effect").value and (own.kind == "monomer" or self._by_free_volume)
            for key, constant in constants.items():
                if wanted or key not in _GEL:
                    self.recipe.add(f"{key}_{label}", constant, label)
            if own.kind == "monomer" and constants["kp"].valid != ANY:
                self.recipe.valid[f"kp_{label}"] = constants["kp"].valid

    def _pairs(self) -> None:
        recipe, species = self.recipe, self._species
        for first in recipe.monomers:
            for second in (other for other in recipe.monomers if other != first):
                if not (ratio := self._library.ratios.get((species[first].name, species[second].name))):
                    hint = f"Add them, as `ratios: {{{first}/{second}: [r1, r2]}}`."
                    raise (self._block / "ratios").error(
                        f"the reactivity ratios of {first} and {second} are missing", hint
                    )
                recipe.add(f"r_{first}_{second}", ratio, f"{first} radical, against {second}")
            for agent in recipe.agents:
                given = (
                    species[first].transfer.get(species[agent].name),
                    species[agent].transfer.get(species[first].name),
                )
                if not (constant := given[0] or given[1]):
                    hint = f"Add it, as `species: {{{agent}: {{transfer: {{{first}: VALUE}}}}}}`; 0 means none."
                    raise (self._block / "species").error(
                        f"the transfer constant of {agent} for {first} is missing", hint
                    )
                recipe.add(f"transfer_{agent}_{first}", constant, f"{first} radical, to {agent}")

    def _tank(self, volume: float) -> None:
        entry = self._block / "overflow"
        if entry.value in (None, False):
            return
        if not self.recipe.feeds:
            raise entry.error("a continuous tank needs a feed", "Add one under `feeds`.")
        self.recipe.tank = True
        self.recipe.give(
            "tank_volume", volume if entry.value is True else _positive(entry, "L"), "L", "volume at the overflow"
        )
        self.recipe.parameters["level_lag"] = Parameter(
            60.0, "s", "time in which the level returns to it", "assumed", (1e-9, np.inf)
        )

    def _vessel(self, entry: Entry, volume: float) -> None:
        recipe = self.recipe
        recipe.give("UA", quantity(entry / "UA", "W/K"), "W/K", "heat transfer to the jacket, at UA_volume")
        recipe.give(
            "jacket_lag", _positive(entry / "jacket_lag", "s"), "s", "time constant of the jacket", (1e-9, np.inf)
        )
        volume = volume if (entry / "volume").value is None else _positive(entry / "volume", "L")
        recipe.give("UA_volume", volume, "L", "the volume at which UA holds", (1e-300, np.inf))
        optional = {
            "bottom": Parameter(0.2, "-", "share of the wetted area that is the bottom", "assumed", (0.0, 1.0)),
            "heat_capacity": Parameter(0.0, "J/K", "of the wall and the stirrer", "assumed to be negligible"),
            "loss": Parameter(0.0, "W/K", "heat transfer to the room", "assumed to be negligible"),
        }
        for key, usual in optional.items():
            given = (entry / key).value is not None
            recipe.parameters[key] = (
                replace(usual, value=quantity(entry / key, str(usual.unit)), origin=FROM_FILE) if given else usual
            )
            recipe.stated |= {key} if given else set()
        recipe.parameters["T_room"] = Parameter(293.15, "K", "the room's temperature", "assumed", TEMPERATURES)
        for key in ("UA", *optional):
            low, high = recipe.parameters[key].possible or POSITIVE
            if not low <= recipe.parameters[key].value <= high:
                raise (entry / key).error(
                    f"it cannot be {shown((entry / key).value)}", f"Give from {low:g} to {high:g}."
                )


def _positive(entry: Entry, unit: str) -> float:
    if (value := quantity(entry, unit)) <= 0:
        raise entry.error(f"{shown(entry.value)} is not above zero", "Give more.")
    return value
