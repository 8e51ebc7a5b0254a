"""Read the text of a hypothesis, by recursive descent. It is never evaluated as Python.

    statement   = conjunction {"or" conjunction}
    conjunction = negation {"and" negation}
    negation    = "not" negation | "(" statement ")" | chain
    chain       = sum relation sum {relation sum}
    sum         = product {("+" | "-") product}
    product     = signed {("*" | "/") signed}
    signed      = ("+" | "-") signed | factor [("^" | "**") signed]
    factor      = name ["[" labels "]"] | number | function "(" sum ")" | "|" sum "|"
                | "(" sum ")" | "[" sum {"," sum} "]"

Every value is a list of sums, one for each element of a vector, and a comparison of vectors must
hold for each element.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.expressions import FUNCTIONS, Call, Element, Sum
from arviz_evidence.hypotheses.names import NUMBER, Names
from arviz_evidence.hypotheses.statements import Comparison, Statement, all_of, any_of

_RELATION = r"<=|>=|==|!=|<|>|="
_SYMBOLS = {"\u2212": "-", "\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u00d7": "*"}
# An unknown name runs up to the next operator or word of the grammar.
_UNKNOWN = re.compile(r".+?(?=\s*(?:[<>=!&\[*/+^]|\s-|\b(?:and|or)\b|$))")
_FUNCTION = rf"(?:(?:np|numpy|math|pt|pm\.math)\.)?(?:{'|'.join(FUNCTIONS)})(?=\s*\()"


def parse(text: str, names: Names) -> Statement:
    """Read a hypothesis about some variables.

    Examples
    --------
    >>> parse("2 * a > abs(b)", Names({"a": (), "b": ()})).form.label
    '2 a - abs(b)'
    """
    parser = _Parser(text, names)
    statement = parser.statement()
    if parser.rest:
        raise parser.unexpected("'and', 'or' or the end")
    return statement


class _Parser:
    """A method for each rule of the grammar. Each takes what it reads from the front of `rest`."""

    def __init__(self, text: str, names: Names, deepest: int = 50) -> None:
        self.rest = text.strip()
        self.names = names
        self.levels_left = deepest
        self.open_bars = 0

    def statement(self) -> Statement:
        parts = [self.conjunction()]
        while self.take(r"(?i:or)\b|\|\|?"):
            parts.append(self.conjunction())
        return any_of(*parts)

    def conjunction(self) -> Statement:
        parts = [self.negation()]
        while self.take(r"(?i:and)\b|&&?"):
            parts.append(self.negation())
        return all_of(*parts)

    def negation(self) -> Statement:
        with self.nested():
            if not self.names.match(self.rest, longer_than=2) and self.take(r"(?i:not)\b|!(?!=)|~"):
                return self.negation().negated()
            if self.opens_a_statement():
                self.take(r"\(")
                statement = self.statement()
                self.close(")")
                return statement
            return self.chain()

    def opens_a_statement(self) -> bool:
        """Tell a bracket around a comparison from one around a sum, by reading ahead."""
        if not self.rest.startswith("("):
            return False
        ahead = _Parser(self.rest, self.names, self.levels_left)
        try:
            ahead.sum()
        except EvidenceError:
            return True
        return False

    def chain(self) -> Statement:
        start = self.rest
        left = self.sum()
        parts: list[Statement] = []
        while relation := self.take(_RELATION):
            right = self.sum()
            parts.append(self.compared(left, relation, right))
            left = right
        if not parts:
            example = start.removesuffix(self.rest).strip()
            raise self.unexpected("=, < or >", f"'{example} = 0' or '{example} > 0'")
        return all_of(*parts)

    def compared(self, left: list[Sum], relation: str, right: list[Sum]) -> Statement:
        if relation == "!=":
            return self.compared(left, "=", right).negated()
        if "<" in relation:
            left, right = right, left
        relation = relation.replace("==", "=").replace("<", ">")
        forms = [first.plus(second, -1) for first, second in _paired(left, right)]
        if relation == "=":
            forms = self.scale_of_a_group(forms) or forms
        for form in forms:
            if not form.terms:
                raise self.without_a_parameter()
            if np.isnan(form.constant) or not np.isfinite([w for _, w in form.terms]).all():
                raise EvidenceError("inf can only stand alone on its side, as in 'nu = inf'.")
        return all_of(*(Comparison(form, relation) for form in forms))

    def scale_of_a_group(self, forms: list[Sum]) -> list[Sum] | None:
        """Read that all of Bambi's effects "1|id" are zero as that their scale "1|id_sigma" is."""
        if any(form.constant or len(form.terms) != 1 for form in forms):
            return None
        atoms = [form.terms[0][0] for form in forms]
        name = atoms[0].name if isinstance(atoms[0], Element) else ""
        if name not in self.names.scales or atoms != self.names.elements(name):
            return None
        return [Sum.single(element) for element in self.names.elements(self.names.scales[name])]

    def sum(self) -> list[Sum]:
        total = self.product()
        while sign := self.take(r"[+-]"):
            total = [a.plus(b, float(f"{sign}1")) for a, b in _paired(total, self.product())]
        return total

    def product(self) -> list[Sum]:
        total = self.signed()
        while operator := self.take(r"[*/]"):
            total = [_operated(operator, a, b) for a, b in _paired(total, self.signed())]
        return total

    def signed(self) -> list[Sum]:
        with self.nested():
            if not self.names.match(self.rest) and (sign := self.take(r"[+-]")):
                return [form.times(float(f"{sign}1")) for form in self.signed()]
            base = self.factor()
            if self.take(r"\^|\*\*"):
                return [_operated("^", a, b) for a, b in _paired(base, self.signed())]
            return base

    def factor(self) -> list[Sum]:
        number = NUMBER.match(self.rest)
        if found := self.names.match(self.rest, longer_than=number.end() - 1 if number else 0):
            name, self.rest = found
            if not self.take(r"\["):
                return [Sum.single(element) for element in self.names.elements(name)]
            forms, self.rest = self.names.select(name, self.rest)
            return forms
        # A number before a bar starts the name of a group's effects, unless it closes "|a - 1|".
        if number and (self.open_bars or not re.match(r"\|\w", self.rest[number.end() :])):
            return [Sum(constant=float(self.take(NUMBER.pattern)))]
        if function := self.take(_FUNCTION):
            self.take(r"\(")
            return [_called(function.split(".")[-1], x) for x in self.enclosed(self.sum, ")")]
        if self.take(r"\|"):
            self.open_bars += 1
            forms = self.enclosed(self.sum, "|")
            self.open_bars -= 1
            return [_called("abs", form) for form in forms]
        if self.take(r"\("):
            return self.enclosed(self.sum, ")")
        if self.take(r"\["):
            return self.enclosed(self.listed, "]")
        if not self.rest or self.rest[0] in "<>=!)],*/&^":
            raise self.unexpected("a name or a number")
        raise self.unknown_name()

    def listed(self) -> list[Sum]:
        forms = self.sum()
        while self.take(","):
            forms += self.sum()
        return forms

    def enclosed(self, rule: Callable[[], list[Sum]], closing: str) -> list[Sum]:
        forms = rule()
        self.close(closing)
        return forms

    def close(self, closing: str) -> None:
        if not self.take(re.escape(closing)):
            raise self.unexpected(repr(closing), "'abs(a - b) < 0.1' or '(a > 0 or b > 0)'")

    def take(self, pattern: str) -> str:
        """Remove and return what matches at the front; "" if nothing does."""
        if self.rest[:1] in _SYMBOLS:
            self.rest = _SYMBOLS[self.rest[0]] + self.rest[1:]
        found = re.match(pattern, self.rest)
        if found is None:
            return ""
        self.rest = self.rest[found.end() :].lstrip()
        return found[0]

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.levels_left -= 1
        if self.levels_left < 0:
            raise EvidenceError("It is nested too deeply.")
        yield
        self.levels_left += 1

    def unexpected(self, wanted: str, example: str = "'a = 0' or '0 < a < b'") -> EvidenceError:
        if self.rest.startswith((",", ";")):
            example = "'a = 0 and b > 0'; or pass a list, to test each by itself"
        elif self.names.match(self.rest):
            example = "'2 * a > b'"
        where = f"at {self.rest!r}" if self.rest else "at the end"
        return EvidenceError(f"Expected {wanted} {where}. Write it as in {example}.")

    def unknown_name(self) -> EvidenceError:
        found = _UNKNOWN.match(self.rest)
        word = (found[0] if found else self.rest).strip("`'\" ")
        while word.count(")") > word.count("("):
            word = word[: word.rindex(")")]
        hint = ""
        if "(" in word:
            hint = (
                f" The functions are {', '.join(FUNCTIONS)}, as in 'exp(a) / (1 + exp(a)) > 0.5'. "
                "For another, name a Deterministic of the model."
            )
        return EvidenceError(self.names.unknown(word) + hint)

    def without_a_parameter(self) -> EvidenceError:
        hint = ""
        for name, level in list(self.names.reference_levels.items())[:1]:
            other = self.names.element(name, 0).label
            hint = (
                f" A reference level, such as {name}[{level}], is zero by definition: write "
                f"'{other} = {name}[{level}]' for two levels, or '{name} = 0' for all."
            )
        return EvidenceError(f"Each comparison must involve a parameter.{hint}")


def _paired(first: list[Sum], second: list[Sum]) -> list[tuple[Sum, Sum]]:
    """Pair two vectors element by element. A single number goes with every element."""
    size = max(len(first), len(second))
    if {len(first), len(second)} - {1, size}:
        raise EvidenceError(f"It sets {len(first)} elements against {len(second)}.")
    return list(zip(first * (size // len(first)), second * (size // len(second)), strict=True))


def _operated(operator: str, first: Sum, second: Sum) -> Sum:
    """Multiply, divide or raise to a power. What stays linear stays a plain sum."""
    if operator == "/" and not second.terms:
        if not second.constant:
            raise EvidenceError("It divides by zero.")
        return first.times(1 / second.constant)
    if operator == "*" and not second.terms:
        return first.times(second.constant)
    if operator == "*" and not first.terms:
        return second.times(first.constant)
    if operator == "^" and second == Sum(constant=1):
        return first
    return _called(operator, first, second)


def _called(function: str, *arguments: Sum) -> Sum:
    call = Call(function, arguments)
    if call.elements:
        return Sum.single(call)
    value = float(call.of({}))
    if np.isnan(value):
        raise EvidenceError(f"{call.label} is not a number.")
    return Sum(constant=value)
