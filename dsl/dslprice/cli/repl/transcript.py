"""The statements of a session that worked, for `:save`."""

from __future__ import annotations

import datetime
from bisect import bisect_right
from collections.abc import Iterable, Iterator

from dslprice.language.diagnostics import Diagnostic
from dslprice.language.syntax.source import Source
from dslprice.language.syntax.tree import Node
from dslprice.pricing.options import Options


def good_statements(text: str, errors: Iterable[Diagnostic]) -> list[str]:
    """Each statement as it was typed, unless an error lies in it."""
    source = Source(text, "")
    spans = [(offset, offset + len(statement)) for offset, statement, _ in source.statements()]
    starts = [((place := source.place(Node(start, start))).line or 0, place.column or 0) for start, _ in spans]
    bad = {max(bisect_right(starts, (e.place.line or 0, e.place.column or 0)) - 1, 0) for e in errors}
    return [source.text[start:end].rstrip() for index, (start, end) in enumerate(spans) if index not in bad]


def as_file(statements: Iterable[str], options: Options, today: datetime.date | None) -> Iterator[str]:
    """The lines of a contract file. `today` is the day from which the session began to count dates, if it did."""
    flags = [f"--engines '{', '.join(map(str, options.engines))}'"] if options.engines else []
    flags += [f"--{name} {value}" for name in ("tol", "seed") if (value := getattr(options, name))]
    flags += [f"--{name}" for name in ("greeks", "boundary", "convergence", "cashflows") if getattr(options, name)]
    if flags:
        yield f"# The session ran with {' '.join(flags)}\n"
    if today is not None:
        yield f"today {today}\n"
    yield from (statement + "\n" for statement in statements)
