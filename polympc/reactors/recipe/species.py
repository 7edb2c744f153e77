"""The species that a recipe may name: those of the tables, and the file's own."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from polympc.config.document import Document, Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.reactors.recipe.constants import FORMS, FROM_FILE, RATIO, TRANSFER, Constant, Form

_TABLES = Path(__file__).with_name("tables")
_TOGETHER = ("kp", "kt"), ("backbiting", "midchain_kp")
_SHORTEST_WORD = 6  # letters; a shorter name is an abbreviation

Pair = tuple[str, str]


def key_of(name: object) -> str:
    """Case, spaces and signs do not count."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def _is_spelling(given: str, known: str) -> bool:
    """Whether two keys differ only by spelling, or by two letters that changed places.

    To be alike is not enough: one letter tells ethyl from methyl, and any abbreviation from the next.
    """

    def sound(key: str) -> str:
        return re.sub(r"(.)\1+", r"\1", key.replace("th", "t").replace("y", "i")).removesuffix("e")

    swapped = (known[:i] + known[i + 1] + known[i] + known[i + 2 :] for i in range(len(known) - 1))
    return len(known) >= _SHORTEST_WORD and (sound(given) == sound(known) or given in swapped)


@dataclass(frozen=True)
class Species:
    name: str
    kind: str
    synonyms: tuple[str, ...] = ()
    constants: dict[str, Constant] = field(default_factory=dict)
    transfer: dict[str, Constant] = field(default_factory=dict)  # by the name of the monomer, or of the agent
    efficiency_in: dict[str, Constant] = field(default_factory=dict)  # by the name of the main monomer


@dataclass(frozen=True)
class Library:
    species: dict[str, Species]
    ratios: dict[Pair, Constant]  # r12 under (1, 2)

    @functools.cached_property
    def _by_key(self) -> dict[str, Species]:
        names = {key_of(synonym): own for own in self.species.values() for synonym in own.synonyms}
        return names | {key_of(name): own for name, own in self.species.items()}

    def find(self, name: object) -> Species | None:
        return self._by_key.get(key_of(name))

    def named(self, name: object, kinds: Iterable[str] = FORMS) -> Species:
        if not (found := self.find(name)):
            same = [own.name for key, own in self._by_key.items() if _is_spelling(key_of(name), key)]
            hint = f"Did you mean {same[0]!r}? If not, declare" if same else "Declare"
            hint += f" it in the recipe, as `species: {{{str(name)[:60]}: {{kind: ...}}}}` with its constants."
            hint += " `polympc list species` shows those of the tables."
            raise InputError(f"there is no species named {shown(name)}", hint)
        if found.kind not in kinds:
            raise InputError(f"{name} is of the kind {found.kind}", f"Name a {' or '.join(kinds)} here.")
        return found

    def with_species(self, block: Entry, *, stated: bool = True) -> "Library":
        """An entry for a known species replaces only the constants that it gives."""
        library, seen = self, set()
        for name, entry in block.items():
            own = _species(name, entry, library.find(name), stated)
            if own.name in seen:
                raise entry.error(f"{own.name} is given twice", "Keep one entry.")
            seen.add(own.name)
            library = replace(library, species=library.species | {own.name: own})
        for name, entry in block.items():  # these name other species, which may come later
            own = library.named(name)
            partners = ("solvent", "transfer_agent") if own.kind == "monomer" else ("monomer",)
            forms = {"transfer": TRANSFER, "efficiency_in": FORMS["initiator"]["efficiency"]}
            more = {
                key: getattr(own, key) | library._by_species(entry / key, forms[key], partners, stated) for key in forms
            }
            own = replace(own, transfer=more["transfer"], efficiency_in=more["efficiency_in"])
            library = replace(library, species=library.species | {own.name: own})
        return library

    def with_ratios(self, block: Entry, *, stated: bool = True) -> "Library":
        ratios: dict[Pair, Constant] = {}
        for key, entry in block.items():
            values, source = (
                (entry / "ratios", (entry / "source").value) if isinstance(entry.value, dict) else (entry, None)
            )
            if key.count("/") != 1 or not (isinstance(values.value, list) and len(values.value) == 2):
                raise entry.error("this is not a pair with its two ratios", "Write, say, `styrene/MMA: [0.52, 0.46]`.")
            with entry.blamed():
                first, second = (self.named(name, ("monomer",)).name for name in key.split("/"))
            if first == second or (first, second) in ratios:
                raise entry.error("this pair is one monomer, or is given twice", "Correct it.")
            for pair, value in zip(((first, second), (second, first)), values.elements(), strict=True):
                ratios[pair] = Constant.read(value, RATIO, stated=stated, source=str(source or FROM_FILE))
        return replace(self, ratios=self.ratios | ratios)

    def _by_species(self, block: Entry, form: Form, kinds: tuple[str, ...], stated: bool) -> dict[str, Constant]:
        found = {}
        for name, entry in block.items():
            with entry.blamed():
                found[self.named(name, kinds).name] = Constant.read(entry, form, stated=stated)
        return found


@functools.cache
def tables() -> Library:
    library = Library({}, {})
    for name in ("monomers", "initiators", "solvents"):
        library = library.with_species(Document.read(_TABLES / f"{name}.yaml").root, stated=False)
    return library.with_ratios(Document.read(_TABLES / "ratios.yaml").root, stated=False)


def _species(name: str, entry: Entry, known: Species | None, stated: bool) -> Species:
    given = {key: own for key, own in entry.items() if own.value is not None}
    written = given.pop("kind").value if "kind" in given else known and known.kind
    if (kind := re.sub(r"[ -]", "_", str(written).lower())) not in FORMS:
        cause = (
            f"there is no kind {shown(written)}" if written else f"{name} is not in the tables, so its kind is needed"
        )
        raise (entry / "kind").error(cause, suggest(written or "", FORMS))
    own = known if known and known.kind == kind else Species(known.name if known else name, kind)
    special = ("synonyms", "half_lives", "efficiency_in") if kind == "initiator" else ("synonyms", "transfer")
    for key in (key for key in given if key not in FORMS[kind] and key not in special):
        raise given[key].error(
            f"a species of the kind {kind} has no {shown(key)}", suggest(key, [*FORMS[kind], *special])
        )
    constants = {
        key: Constant.read(given[key], form, stated=stated) for key, form in FORMS[kind].items() if key in given
    }
    if "half_lives" in given:
        if "kd" in given:
            raise given["kd"].error("there are `half_lives` too", "Give one of the two.")
        constants["kd"] = Constant.of_half_lives(given["half_lives"])
    for pair in (pair for pair in _TOGETHER if (pair[0] in constants) != (pair[1] in constants)):
        if pair[0] == "kp" or pair[0] not in own.constants:
            hint = "Give both from one source: the rate depends on kp / sqrt(kt), on which sources agree far better."
            raise entry.error(f"{' and '.join(pair)} are a pair", hint if pair[0] == "kp" else "Give both.")
    listed = (entry / "synonyms").value or []
    synonyms = own.synonyms + tuple(map(str, listed if isinstance(listed, list) else [listed]))
    efficiency_in = {} if "efficiency" in constants else own.efficiency_in
    return replace(own, synonyms=synonyms, constants=own.constants | constants, efficiency_in=efficiency_in)
