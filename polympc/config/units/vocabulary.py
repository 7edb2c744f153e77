"""The words for units that plants use, where pint lacks them or takes them for something else.

To pint, `cp` is a cup, `MT` a megatesla and `Nm3` the cube of a yarn count.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

Phrases = tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...]

DEFINITIONS = (
    "rev = count",  # pint's own revolution is 2 pi
    "ten = 10",
    "ppb = 1e-9",
    "mH2O = 9806.65 * pascal",  # which older pints lack
    "lbmol = 453.59237 * mole",
    "normal_gas = atmosphere / (molar_gas_constant * 273.15 * kelvin)",  # the moles in a volume, by DIN 1343
)

# Words that qualify a unit, and do not change its size.
DATUMS = ("gauge", "absolute", "differential")
BASES = {"by_mass": "[mass]", "by_mole": "[substance]", "by_volume": "[length] ** 3"}


class Doubt(NamedTuple):
    """A word that means different amounts to different people. It converts only to a unit with the same word."""

    like: str  # a unit of its dimension
    cause: str
    hint: str


_STANDARD = Doubt(
    "normal_gas",
    "a standard volume may be taken at 0, 15, 20 or 25 degC, or at 60 or 70 degF",
    "Give it in mol or in Nm3, or declare the model in the same standard volume.",
)
_PER_HUNDRED = Doubt("percent", "parts per hundred are not a share of the whole", "Declare the model in that unit too.")
DOUBTS = {
    "ton": Doubt("t", "a ton may be 1000 kg, 2000 lb or 2240 lb", "Write t, short_ton or long_ton."),
    "Mt": Doubt("t", "Mt may be a tonne or a million of them", "Write t or kt."),
    "ML": Doubt("L", "ML may be a millilitre or a megalitre", "Write mL or m3."),
    "gr": Doubt("g", "gr may be a gram or a grain", "Write g or grain."),
    "ppt": Doubt("ppm", "ppt may be parts per thousand or per trillion", "Write %, ppm or ppb."),
    **{
        f"M{word}": Doubt(word, f"the M of M{word} may be a thousand or a million", f"Write k{word} or MM{word}.")
        for word in ("Btu", "lb", "gal")
    },
    **dict.fromkeys(("standard_metric", "standard_US", "standard_lab"), _STANDARD),
    **dict.fromkeys(("phr", "phm"), _PER_HUNDRED),
}

# Spellings by their meaning, in this case only.
_EXACT = {
    "t": "MT mt te Te",
    "(ten^3 t)": "kt KT",
    "ML": "Ml",
    "mg": "MG",
    "mm": "MM",
    "mA": "MA ma",
    "ms": "MS Ms",
    "min": "mn",
    "(N m)": "Nm",
    "(normal_gas L)": "NL Nl ln Ln",
    "(normal_gas mL)": "NmL Nml NML mln mLn Ncc",
    "(standard_lab L)": "SL sL sl",
    "(ten^3 standard_US ft^3)": "Mscf MSCF mscf",
}
# In any case.
_CASELESS = {
    "1": "fraction frac",
    "%": "pct percent prozent",
    "s": "sec secs second seconds sek sekunde sekunden seconde secondes seconden secondi segundos",
    "min": "mins minute minutes minuten minuti minutos",
    "h": "hr hrs hour hours stunde stunden heure heures horas ore uren",
    "day": "days tage jours días giorni dagen",
    "year": "yr yrs",
    "degC": "celsius centigrade",
    "degF": "fahrenheit",
    "K": "kelvin",
    "degR": "rankine",
    "g": "gm gms",
    "t": "tonne tonnes",
    "ton": "tons",
    "lb": "lbs lbm",
    "mol": "gmol gmole mole moles",
    "kmol": "kgmol kgmole kmole",
    "lbmol": "lbmole",
    "L": "ltr litre litres liter liters",
    "oil_barrel": "bbl bbls",  # pint's is 31.5 gallons
    "cP": "cpoise",
    "rev": "revs revolution revolutions turn turns cycle cycles",
    "(rev/min)": "rpm revolutions_per_minute",
    "(rev/s)": "rps revolutions_per_second",
    "(gal/min)": "gpm usgpm",
    "(gal/h)": "gph",
    "(gal/day)": "gpd",
    "(imperial_gallon/min)": "igpm",
    "(L/s)": "lps",
    "(L/min)": "lpm",
    "(L/h)": "lph",
    "(m^3/h)": "cmh",
    "(ft^3/min)": "cfm acfm",
    "(ft^3/h)": "cfh acfh",
    "(oil_barrel/day)": "bpd",
    "(ton/h)": "tph",
    "(ton/day)": "tpd",
    "(t/h)": "mtph",
    "(t/day)": "mtpd",
    "(t/year)": "tpa",
    "(ten^3 t/year)": "kta ktpa",
    "(normal_gas L/min)": "nlpm",
    "(standard_lab cm^3/min)": "sccm",
    "(standard_US ft^3)": "scf",
    "(standard_US ft^3/min)": "scfm",
    "(standard_US ft^3/h)": "scfh",
    "(standard_US ft^3/day)": "scfd",
    "(ten^6 standard_US ft^3)": "MMscf",
    "(ten^6 standard_US ft^3/day)": "MMscfd",
    "(ten^6 Btu)": "MMBtu",
    "(ten^6 lb)": "MMlb",
    "(ten^6 gal)": "MMgal",
    "(at absolute)": "ata",
    "(at gauge)": "atg atü",
    "phm": "pphm",
}
_ONLY_MISCASED = "kg km klb kW kWh kJ kcal Btu MBtu Mlb Mgal Pa kPa bar mbar psi atm torr cSt Hz gal ft cc ppm ppb phr"

SPELLINGS = {word: meaning for meaning, words in _EXACT.items() for word in words.split()}
CASELESS = {word.lower(): meaning for meaning, words in _CASELESS.items() for word in words.split()} | {
    word.lower(): word for word in (*_ONLY_MISCASED.split(), *_CASELESS) if word.isalpha() and len(word) > 1
}

_PRESSURE = r"(?:[mk]?bar|psi|[hkm]?pa|atm|kgf?/cm\^?2|(?:mm|in)(?:H2O|Hg))"
_SHARE = r"(%|percent|pct|ppm|ppb|frac(?:tion)?)"
_END = r"(?=\s*(?:$|[/)]))"
_BASIS = {
    "by_mass": r"wt|weight|mass|gew|w/w|m/m|w",
    "by_mole": r"mol/mol|molar|mole?",
    "by_volume": r"vol(?:ume)?|v/v|v",
}
_DATUM = {"gauge": r"g|ga|gau?ge|ü", "absolute": r"a|abs|absolute", "differential": r"d|diff"}


def _suffix(forms: str) -> str:
    return rf"[ _-]?(?:\((?:{forms})\.?\)|(?:{forms})\.?){_END}"


# Patterns of several words, or of a word in its place, each with its meaning. They apply in this order.
PHRASES: Phrases = (
    (r"(?i)(?:^|\s)per\s", "/"),
    (r"(?i)\b(?:sq|square)[. ]+([a-z]+)", r"\1^2"),
    (r"(?i)\b(?:cu|cubic)[. ]+([a-z]+)", r"\1^3"),
    (r" squared\b", "^2"),
    (r" cubed\b", "^3"),
    (r"(?i)(?:°|deg(?:rees?)?)[. ]*(?=celsius|centigrade|fahrenheit|kelvin|rankine)", ""),
    (r"(?i)(?:°|deg(?:rees?)?|\bo)[. _]*([CFKR])\b", lambda found: "deg" + found[1].upper()),
    (r"\b([CF])°", r"deg\1"),
    (r"(?i)\b(mm|cm|m|in|ft)[. ]*(?:H2O|w\.?[cg]\b\.?|ws\b)", lambda found: found[1].lower() + "H2O"),
    (r"(?i)\b(mm|cm|in)[. ]*Hg\b", lambda found: found[1].lower() + "Hg"),
    (r"(?i)\b(kg|g|lb)-(mole?)\b", r"\1\2"),
    (r"\b(?:mPas|mpas|MPAS|(?:mpa|MPA)[ .*-][sS])\b", "(mPa s)"),
    (r"\b[Pp]as\b", "(Pa s)"),
    *((rf"(?i)\b({_PRESSURE}){_suffix(forms)}", rf"(\1 {datum})") for datum, forms in _DATUM.items()),
    (r"\b(?:mpa|Mpa|MPA)\b(?![ .*-]+(?i:s|sec)\b)", "MPa"),
    (r"(?i)kg(?=/cm\^?2 (?:gauge|absolute|differential))", "kgf"),
    (rf"(?i)%{_suffix('w/v')}|\bw/v ?%", "(g/ten^2/mL)"),
    *((rf"(?i){_SHARE}(?: by)?{_suffix(forms)}", rf"(\1 {basis})") for basis, forms in _BASIS.items()),
    *((rf"(?i)\b(?:{forms})[ ._-]*{_SHARE}", rf"(\1 {basis})") for basis, forms in _BASIS.items()),
    (r"(?i)^(?:w/w|wt/wt)$", "by_mass"),
    (r"^(?:v/v|vol/vol)$", "by_volume"),
    (r"\b(?:N ?[mM]\^?3|nm\^?3(?=/(?:h|hr|min|d|day)\b)|m\^?3 ?(?:\([nN]\)|n\b))", "(normal_gas m^3)"),
    (r"\bNcm\^?3", "(normal_gas cm^3)"),
    (r"\b(?:[sS]|[sS]td\.? ?)[mM]\^?3", "(standard_metric m^3)"),
    (r"\b[aA][mM]\^?3", "m^3"),  # actual
    (r"(?i)\bm(g|mol)(?=/L\b)", lambda found: found[0].lower()),
    (r"\bML(?=/(?:d|day)$)", "megaliter"),
    (r"\b(?:r|U|tr)(?=/(?i:min|mn)$)", "rev"),
    (r"(?<=/)1(0{1,3}) ?(?=[^\W\d])", lambda found: f"ten^{len(found[1])} "),  # g/10 min
    (r"(?<=/)y\b", "year"),
)

# What these usually mean. If that has the wrong dimension, they are read as pint has them: C as a coulomb, say.
USUAL_PHRASES: Phrases = (
    (r"(?<=[/ .*(-])([CFR])\b|\b([CF])(?=\)?/)", r"deg\1\2"),
    (r"(?<=[/(])mK\b", "m K"),
    (r"(?<=[/(])mols\b", "mol s"),
    (r"(?i)\bcps\b", "cP"),
    (r"\b(k?)(?:Da|[Dd]altons?)\b", r"(\1g/mol)"),
    (r"(?i)\bslp?m\b", "(standard_lab L/min)"),
    (r"\bT(?=\)?/)", "t"),
    (r"\bG(?=\)?/)", "g"),
    (r"\bM(?=[23])", "m"),
    (r"(?<=/)[HSD]\b", lambda found: found[0].lower()),
    (r"(?i)^(kg|lb)(?=/(?:cm|in)\^?2$)", lambda found: found[1].lower() + "f"),
)

# The words that people run together, as in kJ/kgK and W/m2K.
RUN_TOGETHER = r"kmol|mol|kg|lb|min|hr|cm|ft|deg[CF]|[ghmsKL]"
