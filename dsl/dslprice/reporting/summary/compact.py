"""Many trades as one table with a row each: a sweep, a book or a long file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.prose import counted
from dslprice.registry.estimate import Estimate, greeks_among
from dslprice.reporting.summary import figures, models, naming, stopping, verdicts
from dslprice.reporting.summary.layout import Block, Column, Line, Table
from dslprice.reporting.summary.single import declines, error_cell, gap_cell

_EXACT_DIGITS = 10
_GREEK_DIGITS = 6
_MOST_PLACES = 6
"""How many rows a note names before it counts the rest."""


def sweep(valuations: Sequence[Valuation]) -> Iterator[Block]:
    """The points of one sweep as a table."""
    trades = [valuation.trade for valuation in valuations]
    yield Line(naming.sweep_title(trades), "title")
    yield from models.legend(trades)
    labels = [naming.point(trade) for trade in trades]
    yield from _body(valuations, list(_swept(trades)), [], [], labels, models.difference_columns(valuations))


def _swept(trades: Sequence[Trade]) -> Iterator[Column]:
    """A column for each sweep. One inside a model's brackets is blank under the other models."""
    points = [dict(trade.sweep) for trade in trades]
    for name in dict.fromkeys(name for point in points for name in point):
        cells = [naming.swept_value(point.get(name, "")) for point in points]
        yield Column(name, cells, "left" if isinstance(points[0].get(name), str) else "point")


def book(valuations: Sequence[Valuation]) -> Iterator[Block]:
    """Trades as one table, with a row for each line of their file."""
    trades = [valuation.trade for valuation in valuations]
    place = trades[0].place
    unit = "line" if place is not None and place.text is not None else "row"
    numbers = [str((trade.place and trade.place.line) or index) for index, trade in enumerate(trades, 1)]
    keys = [Column(unit, numbers, "right")]
    passed = _passed(trades)
    if any(trade.name for trade in trades):
        keys.append(Column("name", [trade.name or "" for trade in trades], shrinks=True))
    elif passed:  # Most often the first is the trade's id.
        keys.append(passed.pop(0))
    described = Column("trade", [naming.brief(trade) for trade in trades], shrinks=True)
    count = counted(len(trades), "trade")
    yield Line(f"{place.file}: {count}" if place else count, "title")
    labels = [f"{unit} {number} {naming.point(t)}".rstrip() for number, t in zip(numbers, trades, strict=True)]
    yield from _body(valuations, keys, [described], passed, labels)


def _passed(trades: Sequence[Trade]) -> list[Column]:
    """The columns of a book that pass through unread."""
    rows = [dict(trade.columns) for trade in trades]
    headers = dict.fromkeys(header for row in rows for header in row)
    return [Column(str(header), [_text(row.get(header)) for row in rows], shrinks=True) for header in headers]


def _text(cell: object) -> str:
    return "" if cell is None else str(cell)


def _body(
    valuations: Sequence[Valuation],
    keys: list[Column],
    before: list[Column],
    after: list[Column],
    labels: list[str],
    differences: Sequence[Column] = (),
) -> Iterator[Block]:
    """The table, with its notes and verdict. `before` and `after` stand around the results; `labels` name the rows."""
    notes = _notes(valuations, labels)
    yield from (Line(note, "note") for note, where in notes.items() if len(where) == len(valuations))
    engines = list(dict.fromkeys(label for valuation in valuations for label in valuation.estimates))
    gaps = _gaps(valuations, engines)
    stops = _stops(valuations)
    held = _held(valuations)
    bands = [
        [*before, *_solved(valuations), *_prices(valuations), *differences],
        held,
        gaps,
        _greeks(valuations),
        stops,
        after,
    ]
    yield from (Line(), Table(keys, [band for band in bands if band]))
    if len(best := {valuation.engine for valuation in valuations} - {None}) == 1:
        yield Line(f"priced by {best.pop()}", "quiet", 1)
    if any(valuation.greeks for valuation in valuations):
        yield Line(naming.GREEK_LEGEND, "quiet", 1)
    if gaps:
        yield Line("under each engine: its price less the best price", "quiet", 1)
    if any(len(valuation.estimates) > 1 for valuation in valuations):
        yield verdicts.of_trades(valuations)
    separator = "; " if any(len(valuation.trade.sweep) > 1 for valuation in valuations) else ", "
    for note, where in notes.items():
        if len(where) < len(valuations):
            more = f" and {len(where) - _MOST_PLACES:,} more" if len(where) > _MOST_PLACES else ""
            yield Line(f"{separator.join(where[:_MOST_PLACES])}{more}: {note}", "note", 1)
    never = {label: why for v in valuations if v.estimates for label, why in v.declined.items() if label not in engines}
    yield from declines(never, list(dict.fromkeys(label for valuation in valuations for label in valuation.failed)))


def _notes(valuations: Sequence[Valuation], labels: list[str]) -> dict[str, list[str]]:
    """Each note once, with the rows that it concerns."""
    notes: dict[str, list[str]] = {}
    for valuation, label in zip(valuations, labels, strict=True):
        remarks = (f"{e.engine}: {note}" for e in valuation.estimates.values() for note in e.notes)
        for note in dict.fromkeys((*valuation.notes, *remarks)):
            notes.setdefault(note, []).append(label)
    return notes


def _solved(valuations: Sequence[Valuation]) -> list[Column]:
    columns = []
    for name in dict.fromkeys(name for valuation in valuations for name in valuation.solved or ()):
        answers = [((v.solved or {}).get(name), v.solved_error) for v in valuations]
        cells = ["" if value is None else figures.supported(value, error, _EXACT_DIGITS) for value, error in answers]
        columns.append(Column(f"solved {name}", cells, "point"))
    if any(valuation.solved_bid is not None for valuation in valuations):
        bids = [_side_cell(v.solved_bid, v.solved_bid_error) for v in valuations]
        asks = [_side_cell(v.solved_ask, v.solved_ask_error) for v in valuations]
        columns += [Column("at bid", bids, "point"), Column("at ask", asks, "point")]
    return columns


def _side_cell(solved: dict[str, float] | None, error: float | None) -> str:
    return "".join(figures.supported(value, error, _GREEK_DIGITS) for value in (solved or {}).values())


def _prices(valuations: Sequence[Valuation]) -> list[Column]:
    cells = [
        _price_cells(v.best) if v.best else ("not priced" if v.problem else "", v.no_answer or "") for v in valuations
    ]
    columns = [Column("price", [price for price, _ in cells], "point"), Column("error", [error for _, error in cells])]
    if len({valuation.engine for valuation in valuations} - {None}) > 1:
        columns.append(Column("engine", [valuation.engine or "" for valuation in valuations], shrinks=True))
    return [column for column in columns if any(column.cells)]


def _held(valuations: Sequence[Valuation]) -> list[Column]:
    """The units held and their value, if there are positions."""
    if not any(valuation.trade.is_position for valuation in valuations):
        return []
    from dslprice.analytics.totals import position_of
    from dslprice.reporting.summary.totals import value_cell

    units = ["" if v.trade.units is None else f"{v.trade.units + 0.0:.10g}" for v in valuations]
    return [Column("units", units, "point"), Column("value", [value_cell(position_of(v)) for v in valuations], "point")]


def _price_cells(best: Estimate) -> tuple[str, str]:
    """The price and its error. A formula's fifteen digits would crowd the table: it gives ten, marked "exact"."""
    price = best.price or 0.0
    if best.kind == "exact" and (best.error or 0.0) <= abs(price) * 10 ** -(_EXACT_DIGITS + 1):
        return figures.supported(price, best.error, _EXACT_DIGITS), "exact"
    return figures.supported(price, best.error), error_cell(best)


def _gaps(valuations: Sequence[Valuation], engines: list[str]) -> list[Column]:
    """A column for each engine that is not always the best: its price less the best one."""
    columns = []
    for label in engines:
        pairs = [(valuation.estimates.get(label), valuation.best) for valuation in valuations]
        cells = [gap_cell(estimate, best) for estimate, best in pairs]
        if any(cell and estimate is not best for cell, (estimate, best) in zip(cells, pairs, strict=True)):
            columns.append(Column(label, cells, "right"))
    if any(valuation.verdict == "disagree" for valuation in valuations):
        columns.append(Column("verdict", [valuation.verdict for valuation in valuations]))
    return columns


def _greeks(valuations: Sequence[Valuation]) -> list[Column]:
    if not any(valuation.greeks for valuation in valuations):
        return []
    names = greeks_among(valuation.greeks for valuation in valuations)
    columns = [Column(name, [_greek_cell(v.best, name) for v in valuations], "point") for name in names]
    return [column for column in columns if any(column.cells)]


def _greek_cell(best: Estimate | None, name: str) -> str:
    if best is None or not best.greeks or name not in best.greeks:
        return ""
    return figures.supported(best.greeks[name], (best.greek_errors or {}).get(name), _GREEK_DIGITS)


def _stops(valuations: Sequence[Valuation]) -> list[Column]:
    """Where each party stops today, in the first of its states. JSON and CSV have the later times and the others."""
    cells: dict[str, list[str]] = {}
    for row, valuation in enumerate(valuations):
        contract = valuation.trade.contract
        for chooser, heading in ("holder", "stop today"), ("issuer", "issuer stops today"):
            if case := next((case for case in stopping.cases(valuation) if case.chooser == chooser), None):
                by_engine = stopping.boundaries(valuation, case)
                best = stopping.regions_at(next(iter(by_engine.values())), 0.0, contract)
                for index, (label, boundary) in enumerate(by_engine.items()):
                    column = cells.setdefault(f"{heading}: {label}", [""] * len(valuations))
                    column[row] = stopping.described(boundary, 0.0, contract, best if index else None)
    return [Column(heading, column) for heading, column in cells.items()]
