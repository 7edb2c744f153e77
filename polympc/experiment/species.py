"""`polympc list species`, and `polympc list` of one of them."""

import math

from polympc.reactors.recipe.constants import GAS_CONSTANT, REFERENCE, Constant, slope_unit
from polympc.reactors.recipe.species import Species, tables
from polympc.report.display import figure
from polympc.report.tables import Table

_MARKS = "Values are at 60 °C. One with * is assumed, and one with ? only recalled. `polympc list NAME` has the sources"


def overview() -> list[Table]:
    library = tables()

    def table(title: str, kinds: tuple[str, ...], keys: dict[str, str]) -> Table:
        chosen = [own for own in library.species.values() if own.kind in kinds]
        rows = [[own.name, own.synonyms[0], *(_brief(_of(own, key)) for key in keys)] for own in chosen]
        return Table(title, ["name", "also", *(f"{key} {unit}".strip() for key, unit in keys.items())], rows, 2)

    monomers = [own.name for own in library.species.values() if own.kind == "monomer"]
    ratios = [
        [one, *("" if one == other else _brief(library.ratios.get((one, other))) for other in monomers)]
        for one in monomers
    ]
    mass, rate = {"molar_mass": "[g/mol]"}, "[L/(mol s)]"
    return [
        table(
            f"Monomers. {_MARKS}",
            ("monomer",),
            mass | {"kp": rate, "kt": rate, "Cm": "", "heat": "[J/mol]", "Tg": "[K]"},
        ),
        table("Initiators", ("initiator",), mass | {"kd": "[1/s]", "10 h half-life": "[°C]"}),
        table(
            "Solvents and transfer agents, with their transfer constants",
            ("solvent", "transfer_agent"),
            dict.fromkeys(monomers, ""),
        ),
        Table("Reactivity ratios of the row's radical", ["radical", *monomers], ratios),
    ]


def in_full(name: str) -> list[Table]:
    """Empty if there is no such species."""
    if not (own := tables().find(name)):
        return []
    constants = own.constants | {f"transfer: {key}": value for key, value in own.transfer.items()}
    constants |= {f"efficiency_in: {key}": value for key, value in own.efficiency_in.items()}
    rows = [
        [key, f"{value.value:.5g}", value.form.unit, _change(value), _valid(value), value.source]
        for key, value in constants.items()
    ]
    title = f"The {own.kind.replace('_', ' ')} {own.name}, for a recipe; also {', '.join(own.synonyms)}"
    return [Table(title, ["constant", "at 60 °C", "unit", "energy or slope", "measured at [°C]", "source"], rows, 6)]


def _of(species: Species, key: str) -> Constant | None:
    if key == "10 h half-life" and (kd := species.constants["kd"]).change:
        kelvin = 1 / (1 / REFERENCE - math.log(math.log(2) / 36_000 / kd.value) * GAS_CONSTANT / kd.change)
        return Constant(kd.form, kelvin - 273.15, source=kd.source)
    return species.constants.get(key) or species.transfer.get(key)


def _brief(constant: Constant | None) -> str:
    if constant is None:
        return "none"
    return figure(constant.value, 4) + (
        " *" if constant.source.startswith("assumed") else " ?" * ("recalled" in constant.source)
    )


def _change(constant: Constant) -> str:
    if constant.change is None:
        return ""
    if constant.form.law == "Arrhenius":
        return f"{constant.change / 1000:.5g} kJ/mol"
    return f"{constant.change:.4g} {slope_unit(constant.form)}"


def _valid(constant: Constant) -> str:
    ends = dict.fromkeys(f"{end - 273.15:.4g}" for end in constant.valid if math.isfinite(end))
    return ("up to " * math.isinf(constant.valid[0]) + " to ".join(ends)) if ends else "not stated"
