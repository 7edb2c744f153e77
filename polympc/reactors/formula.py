"""A formula from the file, parsed as arithmetic by recursive descent. It is never run as Python.

comparison = sum [("<" | "<=" | ">" | ">=") sum]        product = signed {("*" | "/") signed}
sum        = product {("+" | "-") product}              signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom       = number [unit] | name | function "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

import functools
import math
import operator
import re
from collections.abc import Callable, Collection
from dataclasses import replace

import casadi as ca

from polympc.config.errors import InputError, shown, suggest
from polympc.config.units import Unit, split
from polympc.reactors.quantities import PLAIN, Term, chosen, compared
from polympc.reactors.tokens import NAME, NUMBER, tokens
from polympc.reactors.zeros import Zeros, is_shifted

_MOST_DEPTH = 40

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OF_A_NUMBER = ("exp", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf")
_OF_ANY_UNIT = {"log": ca.log, "ln": ca.log, "log10": ca.log10, "sign": ca.sign}
_IN_ITS_UNIT = {"abs": ca.fabs, "fabs": ca.fabs, "floor": ca.floor, "ceil": ca.ceil}
_EXTREMES = {"min": ca.fmin, "fmin": ca.fmin, "max": ca.fmax, "fmax": ca.fmax}
_OPERANDS = dict.fromkeys([*_OF_A_NUMBER, *_OF_ANY_UNIT, *_IN_ITS_UNIT, "sqrt"], 1) | {"pow": 2, "if_else": 3}
_FUNCTIONS = (*_OPERANDS, *_EXTREMES, "sum")

Lookup = Callable[[str], list[tuple[ca.SX, Unit]]]  # a variable, or a vector's elements; it refuses an unknown name


def looks_like_formula(text: str) -> bool:
    return bool(re.search(r"[-+*/^(]", text))


def evaluated(text: str, names: Collection[str], lookup: Lookup, declared: Unit | None = None) -> tuple[ca.SX, Unit]:
    """The formula in symbols, and its unit: the `declared` one, or else the one that follows from its terms."""
    parser = _Parser(text, names, lookup)
    term = parser.whole()
    if term.value.is_constant() and not math.isfinite(float(term.value)):
        raise InputError(f"{shown(text)} is not a finite number", "Correct the formula.")
    (value, unit), certain = parser.zeros.result(term), term.certain or math.isclose(term.levels, 1)
    if not (declared and declared.text):
        return value, unit
    if not (unit.text and certain):
        return value, declared
    if not declared.fits(unit.text):
        raise InputError(f"the formula is in {unit.text}, but its unit is declared as {declared.text}", "Correct one.")
    zero = declared.convert(0.0, unit.text, difference=unit.fits("K") and not unit.is_temperature)
    return declared.convert(1.0, unit.text, difference=True) * value + zero, declared


class _Parser:
    def __init__(self, text: str, names: Collection[str], lookup: Lookup) -> None:
        self._text, self._names, self._lookup, self._depth = text, names, lookup, 0
        self._tokens = tokens(text, names)[::-1]
        variables = [unit for token in self._tokens[::-1] if token in names for _, unit in lookup(token)]
        self.zeros = Zeros.of(variables, list(filter(None, map(_constant, self._tokens))))

    def whole(self) -> Term:
        term = self._comparison()
        if self._tokens:
            raise self._unexpected()
        return term

    def _take(self, *tokens: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in tokens else None

    def _unexpected(self) -> InputError:
        cause = f"does not go on with {shown(self._tokens[-1])}" if self._tokens else "ends too soon"
        return InputError(f"the formula {shown(self._text)} {cause}", "Write arithmetic, such as 2 * (a + b)^2.")

    def _comparison(self) -> Term:
        term = self._sum()
        return compared(_COMPARISONS[sign], term, self._sum()) if (sign := self._take(*_COMPARISONS)) else term

    def _sum(self) -> Term:
        term = self._product()
        while sign := self._take("+", "-"):
            term = term + self._product() if sign == "+" else term - self._product()
        return term

    def _product(self) -> Term:
        term = self._signed()
        while sign := self._take("*", "/"):
            term = term * self._signed() if sign == "*" else term / self._signed()
        return term

    def _signed(self) -> Term:
        self._depth += 1
        if self._depth > _MOST_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {_MOST_DEPTH}", "Split it into several.")
        if sign := self._take("+", "-"):
            term = self._signed() if sign == "+" else self._negated()
        else:
            term = self._atom()
            term = term ** self._signed() if self._take("^", "**") else term
        self._depth -= 1
        return term

    def _negated(self) -> Term:
        """-5 degC is no negated temperature."""
        if self._tokens and (constant := _constant(self._tokens[-1])) and is_shifted(constant[1]):
            self._tokens.pop()
            return self.zeros.constant(-constant[0], constant[1])
        return -self._signed()

    def _atom(self) -> Term:
        if self._take("("):
            term = self._comparison()
            if not self._take(")"):
                raise self._unexpected()
            return term
        if not (self._tokens and re.match(f"{NUMBER}|{NAME}", self._tokens[-1])):
            raise self._unexpected()
        token = self._tokens.pop()
        if constant := _constant(token):
            return self.zeros.constant(*constant) if constant[1].text else Term.number(constant[0])
        if self._take("("):
            return self._call(token)
        if token == "pi" and token not in self._names:
            return Term.number(math.pi)
        first, *more = self._variables(token)
        if more:
            raise InputError(f"{token} is a vector", f"Name an element, such as {token}[0], or write sum({token}).")
        return first

    def _variables(self, name: str) -> list[Term]:
        return [self.zeros.variable(value, unit) for value, unit in self._lookup(name)]

    def _call(self, name: str) -> Term:
        if name not in _FUNCTIONS:
            raise InputError(f"there is no function named {shown(name)}", suggest(name, _FUNCTIONS))
        terms = self._operands(name)
        while self._take(","):
            terms += self._operands(name)
        if not self._take(")"):
            raise self._unexpected()
        if len(terms) != _OPERANDS.get(name, len(terms)):
            raise InputError(f"{name}() takes {_OPERANDS[name]}, not {len(terms)} values", "Correct the formula.")
        return _applied(name, terms)

    def _operands(self, function: str) -> list[Term]:
        """`sum`, `min` and `max` take a whole vector."""
        whole = function not in _OPERANDS and self._tokens[-2:-1] in ([","], [")"]) and self._tokens[-1] in self._names
        return self._variables(self._tokens.pop()) if whole else [self._comparison()]


def _constant(token: str) -> tuple[float, Unit] | None:
    if not re.match(NUMBER, token):
        return None
    number, unit = split(token)
    return number, Unit(unit or None)


def _applied(name: str, terms: list[Term]) -> Term:
    first = terms[0]
    if name in _OF_A_NUMBER:
        return Term(getattr(ca, name)(first.plain(f"the argument of {name}")), PLAIN, first.bare)
    if name in _OF_ANY_UNIT:
        plain = first.unit.fits("-")
        return Term(_OF_ANY_UNIT[name](first.plain("") if plain else first.value), PLAIN, first.bare, plain)
    if name in _IN_ITS_UNIT:
        return replace(first, value=_IN_ITS_UNIT[name](first.value))
    if name in _EXTREMES:
        return chosen(lambda *values: functools.reduce(_EXTREMES[name], values), terms)
    if name == "if_else":
        return chosen(functools.partial(ca.if_else, first.value), terms[1:])
    if name == "sum":
        return functools.reduce(operator.add, terms)
    return first ** (terms[1] if name == "pow" else Term.number(0.5))
