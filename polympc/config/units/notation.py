"""The text of a unit as words and their powers: `kJ/kg.K` is kJ, kg^-1 and K^-1.

product = power {[sign] power}        power = (word | "1" | "(" product ")") [exponent]

pint would read that example from left to right, and evaluate any arithmetic in it.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from fractions import Fraction

from polympc.config.units import vocabulary

Powers = list[tuple[str, float]]

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00ba": "°", "\u02da": "°", "\u200b": None} | dict.fromkeys("·⋅∙•\u00d7", "*")
)
_WORD = r"(?:H2O|_0|[^\W\d]|[%‰°])+"
_NUMBER = r"[-+]?(?:\d{1,2}(?:\.\d+)?|\.\d+)"
_EXPONENT = rf"\s*(?:\^|\*\*)\s*(?:{_NUMBER}|\({_NUMBER}(?:/[1-9]\d?)?\))|(?<=[^\W\d]|\))-?\d"
_PART = re.compile(
    rf"\s*(?P<sign>[*/.]|(?<=\S)-(?=[^\W\d]))?\s*(?P<base>{_WORD}|1(?=\s*(?:$|[*/)]))|[()])({_EXPONENT})?"
)


def normalized(text: str) -> str:
    """Typographic minus signs, degree signs, dots, superscripts and spaces as their plain forms."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text.translate(_LOOKALIKES))
    return unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).strip()


def powers(text: str, known: Callable[[str], bool], *, literal: bool = False) -> Powers:
    """Raises ValueError for what is no unit. A `literal` reading goes from left to right, and guesses at no word."""
    text = normalized(text)
    for pattern, meaning in vocabulary.PHRASES + (() if literal else vocabulary.USUAL_PHRASES):
        text = re.sub(pattern, meaning, text)
    text = re.sub(_WORD, lambda word: _respelled(word[0], known), text).rstrip(". ")
    parts, end = [], 0
    while end < len(text) and text != "-":
        if not (part := _PART.match(text, end)):
            raise ValueError(text)
        parts.append(part)
        end = part.end()
    return _product([*reversed(parts)], literal)


def written(words: Iterable[tuple[str, float]]) -> str:
    """In a form that has only one reading."""
    above, below = list[str](), list[str]()
    for word, power in words:
        (above if power > 0 else below).append(word if abs(power) == 1 else f"{word}^{abs(power):.12g}")
    return "/".join(["*".join(above) or ("1" if below else "-"), *below])


def _respelled(word: str, known: Callable[[str], bool]) -> str:
    meaning = vocabulary.SPELLINGS.get(word) or vocabulary.CASELESS.get(word.lower())
    if meaning or known(word):
        return meaning or word
    if joined := re.fullmatch(f"({vocabulary.RUN_TOGETHER})" * 2, word):
        return " ".join(joined.groups())
    raise ValueError(word)


def _product(parts: list[re.Match[str]], literal: bool, *, bracketed: bool = False) -> Powers:
    """Takes `parts` from the end of the list, and leaves a closing bracket there."""
    factors: list[tuple[bool, Powers]] = []  # each with whether a slash stands before it
    while parts and parts[-1]["base"] != ")":
        first = last = parts.pop()
        words = [] if first["base"] in "(1" else [(first["base"], 1.0)]
        if first["base"] == "(":
            words, last = _product(parts, literal, bracketed=True), parts.pop()
        if (first["sign"] not in (None, "/") and not factors) or (first is not last and (first[3] or last["sign"])):
            raise ValueError(first[0])
        exponent = float(Fraction(re.sub(r"[\s^*()]", "", last[3] or "1")))
        factors.append((first["sign"] == "/", [(word, power * exponent) for word, power in words]))
    if bool(parts) != bracketed:
        raise ValueError("the brackets do not match")
    last_slash = max((i for i, (slash, _) in enumerate(factors) if slash), default=len(factors))
    found: Powers = []
    for i, (slash, words) in enumerate(factors):
        below = slash or (i > last_slash and not literal and all(power > 0 for _, power in words))
        found += [(word, -power if below else power) for word, power in words]
    return found
