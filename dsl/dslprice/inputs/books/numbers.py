"""Numbers as spreadsheets write them: either decimal mark, grouped thousands, percentages and accountants' signs.

A cell that can be read in one way only is read so. `1,250` and `1.250` follow the mark that the book's other cells
show. If they show none, or both, such a cell is an error, except that `1.250` between commas is the language's own.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import cached_property

from dslprice.contracts.parameters import ParameterError
from dslprice.inputs.books.table import quoted
from dslprice.language.semantics.constants import value_of
from dslprice.language.semantics.scope import Scope
from dslprice.language.syntax.tree import Atom, Mistake

MARKS = {"point": ".", "comma": ","}
PLAIN = {
    mark: re.compile(rf"-?[0-9]{{1,15}}{fraction}%?")
    for mark, fraction in ((None, ""), (".", r"(?:\.[0-9]{1,30})?"), (",", "(?:,[0-9]{1,30})?"))
}
"""By the book's decimal mark, the numbers such as -12.5 and 3,25% that `float` reads after `for_float`."""

_CURRENCY = r"(?:[$€£¥] ?)?"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?{_CURRENCY}(?P<inner>-?)(?P<digits>[.,]?[0-9](?:[0-9.,' ]{{0,400}}[0-9])?)"
    r"(?:e(?P<exponent>[-+]?[0-9]{1,3}))? ?(?:(?P<unit>%|bp|[ymwd])|[$€£¥])?(?P<trailing>-?)",
    re.IGNORECASE,
)
_BARE = re.compile(r"[-+]?[.,]?[0-9](?:[0-9.,' ]*[0-9])?(?:[eE][-+]?[0-9]+)?")
_BRACKETED = re.compile(r"\(([^()]*)\)( ?%)?")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other}' ])"
        r"(?:(?:[0-9]{3}(?P=gap))*|(?:[0-9]{2}(?P=gap))+)[0-9]{3})"  # Groups of three, or India's of two.
        rf"(?:[{mark}](?P<fraction>[0-9]+))?"
    )
    for mark, other in (".,", ",.")
}
_TIGHT_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_LOOKS_GROUPED = re.compile(r"(?<![0-9.,])[1-9][0-9]{0,2}([.,])[0-9]{3}(?![0-9])")
_NO_NAMES = Scope()
_SETTLE = "give --decimal point or --decimal comma (in Python, decimal=…)"


class Numbers:
    """Reads the numbers of one book."""

    def __init__(self, cells: Callable[[], Iterable[str]], decimal: str | None, expects_points: bool) -> None:
        """`cells` gives the book's texts. It is called only if some cell needs the others to decide it."""
        self._cells = cells
        self._given = MARKS[decimal] if decimal else None
        self._expects_points = expects_points

    def read(self, text: str) -> float | None:
        """The number in a tidy cell, or `None` if the cell is something else. Raises `ParameterError`."""
        bracketed = _BRACKETED.fullmatch(text)
        match = _NUMBER.fullmatch(bracketed[1].strip() + (bracketed[2] or "") if bracketed else text)
        if match is None:
            return None
        signs = f"{match['sign']}{match['inner']}{match['trailing']}{'-' if bracketed else ''}"
        readings = _readings(match["digits"])
        if not readings or len(signs) > 1:
            raise ParameterError(f"{quoted(text)} is not a number", None, "write a list in brackets: [90, 100]")
        if self._given and self._given not in readings:
            raise ParameterError(f"{quoted(text)} is not a number with the decimal mark given, '{self._given}'")
        choices = set(readings.values())
        digits = choices.pop() if len(choices) == 1 else self._settled(text, match["digits"], readings)
        try:
            value = value_of(Atom(0, 0, "number", f"{digits}e{match['exponent'] or 0}{match['unit'] or ''}"), _NO_NAMES)
        except Mistake as mistake:
            raise ParameterError(mistake.message) from None
        return type(value)(-value) if signs == "-" else value

    def respell(self, text: str) -> str:
        """A list or a formula in the language's own spelling, where a comma only separates. Raises `ParameterError`."""
        tight = _TIGHT_COMMA.search(text)
        grouped = {match[1] for match in _LOOKS_GROUPED.finditer(text)}
        if not (tight or grouped):
            return text.replace(";", ",")
        spaced = ", " in text or ";" in text
        hint = "write it with decimal points, a space after each comma, and no thousands separators"
        if "," not in self._marks:
            if ("," in grouped and spaced) or (tight and not (self._marks or self._expects_points) and not spaced):
                raise ParameterError(f"in {quoted(text)} a comma may separate values, or be part of one", None, hint)
            if self._marks or self._expects_points or not tight:
                return text.replace(";", ",")
        if "." in grouped:
            raise ParameterError(f"in {quoted(text)} a point may mark decimals or thousands", None, hint)
        if tight and not (spaced or ":" in text) and re.search(r"[\[(]", text):
            raise ParameterError(f"in {quoted(text)} a comma may separate values, or mark decimals", None, hint)
        return _TIGHT_COMMA.sub(".", text).replace(";", ",")

    def _settled(self, text: str, digits: str, readings: dict[str, str]) -> str:
        """The reading of ambiguous digits that the book's other cells support. Raises `ParameterError`."""
        if self.usual_mark and (len(self._marks) == 1 or self.usual_mark in digits):
            return readings[self.usual_mark]
        cause = "the book has both decimal marks" if self._marks else "no other cell shows the decimal mark"
        small, large = sorted(map(float, readings.values()))
        raise ParameterError(
            f"{quoted(text)} is ambiguous: it may be {large:g} or {small:g}, and {cause}", None, _SETTLE
        )

    @cached_property
    def usual_mark(self) -> str | None:
        """The decimal mark that a cell such as 1.250 can be taken to have."""
        if self._expects_points and self._shows("."):  # Whether it has commas too then makes no difference.
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return "." if self._expects_points else None

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the book shows beyond doubt."""
        return set(filter(self._shows, MARKS.values()))

    def _shows(self, mark: str) -> bool:
        """Whether this is the mark that was given or, with none given, the only reading of some cell."""
        if self._given:
            return mark == self._given
        other = "," if mark == "." else "."
        telling = (text for text in self._cells() if mark in text or text.count(other) > 1)  # As in 1,000,000.
        matches = (_NUMBER.fullmatch(text.strip("()")) for text in telling)
        return any(match and _readings(match["digits"]).keys() == {mark} for match in matches)


def for_float(plain: str) -> str:
    """Plain numbers in Python's spelling."""
    return plain.replace(",", ".").replace("%", "e-2")


def is_bare_number(text: str) -> bool:
    """Whether a tidy cell is a number with no unit."""
    return _BARE.fullmatch(text) is not None


def _readings(digits: str) -> dict[str, str]:
    """The plain digits that each decimal mark makes of these, where it makes any."""
    if digits.isdigit():
        return {".": digits, ",": digits}
    matches = {mark: pattern.fullmatch(digits) for mark, pattern in _WRITTEN_WITH.items()}
    return {
        mark: f"{match['whole'].replace(match['gap'] or ' ', '') or 0}.{match['fraction'] or 0}"
        for mark, match in matches.items()
        if match
    }
