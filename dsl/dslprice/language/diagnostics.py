"""What is wrong with an input, and where."""

from __future__ import annotations

from collections.abc import Iterable

from attrs import frozen

_SHOWN = 74
_SHOWN_BEFORE = 50
"""How many characters of a long line are shown: in all, and before the place."""


@frozen
class Place:
    """A place in an input. Lines and columns count from 1; in a book they are the row and the cell."""

    file: str
    line: int | None = None
    column: int | None = None
    width: int = 1
    """How many characters to underline."""
    text: str | None = None
    """The whole line, to show with the place underlined."""

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)


@frozen
class Diagnostic:
    """One mistake in an input: its place and its cause."""

    place: Place
    message: str
    hint: str | None = None
    """The mend, where there is one."""

    def __str__(self) -> str:
        return self.written()

    def written(self, label: str = "error:") -> str:
        """The place, the cause, the line underlined and the mend, safe to write to a terminal. `label` is trusted."""
        lines = [f"{printable(str(self.place))}: {label} {printable(self.message)}", *_underlined(self.place)]
        return "\n  ".join([*lines, printable(self.hint)] if self.hint else lines)


class InputError(ValueError):
    """Wrong input. `diagnostics` holds every mistake found, each with its place."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def printable(text: str) -> str:
    """The text with control and other invisible characters spelt out, so that they cannot act on a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that `name` most likely misspells."""
    from difflib import get_close_matches

    by_lower = {candidate.lower(): candidate for candidate in candidates}
    matches = get_close_matches(name.lower()[:80], by_lower, n=1, cutoff=0.6)
    return by_lower[matches[0]] if matches else None


def suggestion(name: str, candidates: Iterable[str], plural: str | None = None) -> str | None:
    """A hint with the nearest candidate or, failing that and given their `plural`, with all of them."""
    candidates = list(candidates)
    if meant := nearest(name, candidates):
        return f"did you mean '{meant}'?"
    return f"the {plural} are {', '.join(candidates)}" if plural and candidates else None


def _underlined(place: Place) -> list[str]:
    """The place's line, cut to a window that fits a terminal, and carets beneath the place."""
    if place.text is None or place.column is None:
        return []
    text = place.text.replace("\t", " ")
    at = place.column - 1
    first = max(0, at - _SHOWN_BEFORE) if len(text) > _SHOWN else 0
    before = ("…" if first else "") + printable(text[first:at])
    rest = text[at : first + _SHOWN]
    carets = "^" * max(1, len(printable(rest[: place.width])))
    return [before + printable(rest) + ("…" if len(text) > first + _SHOWN else ""), " " * len(before) + carets]
