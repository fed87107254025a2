"""Choose the form in which each part of a report is shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.reporting.summary import compact
from dslprice.reporting.summary.layout import Block, Line
from dslprice.reporting.summary.single import single

MOST_IN_FULL = 20
"""A contract file with more trades than this is shown as a book is."""


def summary(valuations: Sequence[Valuation]) -> Iterator[Block]:
    """The valuations as lines and tables: a few trades in full, and a sweep or a book as one table."""
    for index, section in enumerate(_sections(valuations)):
        if index:
            yield Line()
        yield from section


def statements(valuations: Iterable[Valuation]) -> list[list[Valuation]]:
    """The points of each sweep together, and every other trade alone."""
    groups: list[list[Valuation]] = []
    for valuation in valuations:
        if groups and valuation.trade.sweep and _statement(valuation.trade) == _statement(groups[-1][-1].trade):
            groups[-1].append(valuation)
        else:
            groups.append([valuation])
    return groups


def _statement(trade: Trade) -> object:
    """What the points of one sweep have in common."""
    return trade.place, trade.words, trade.name, trade.swept_model is not None or dict(trade.sweep).keys()


def _sections(valuations: Sequence[Valuation]) -> Iterator[Iterable[Block]]:
    """A section for each book, each sweep, each long run of trades and each other trade."""
    if any(e.convergence or e.cashflows for valuation in valuations for e in valuation.estimates.values()):
        yield from map(single, valuations)
        return
    for _, group in groupby(valuations, lambda valuation: valuation.trade.place and valuation.trade.place.file):
        in_file = list(group)
        place = in_file[0].trade.place
        if len(in_file) > 1 and place is not None and place.text is None:
            yield compact.book(in_file)
            continue
        for is_sweep, run in groupby(statements(in_file), lambda points: len(points) > 1):
            groups = list(run)
            if is_sweep:
                yield from map(compact.sweep, groups)
            elif len(groups) > MOST_IN_FULL:
                yield compact.book([points[0] for points in groups])
            else:
                yield from (single(points[0]) for points in groups)
