"""A report as flat records with the same fields in each, for CSV and for data frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from dslprice.language.parsed import BadRow, passed
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEKS
from dslprice.reporting.convergence import Step, convergence_table
from dslprice.reporting.json_output import POSITION_FIELDS, plain, position_fields

_PLACE = ("name", "file", "line")
_PRICE = ("price", "error", "engine", "kind", "verdict")
_LAST = ("contract", "notes", "problem")
_GREEKS = (*GREEKS, *(f"{name}_error" for name in GREEKS))
_BOUNDARY = ("boundary_engine", "t", "stop_from", "stop_to")
_BOUNDARY_ERRORS = ("stop_from_error", "stop_to_error")
_STEPS = ("step_engine", *(f"step_{name}" for name in Step._fields))


class Records:
    """One row for each valuation and each bad row of a book, in input order.

    With `through_time`, a valuation has one for each stopping interval and refinement step instead.
    """

    def __init__(self, valuations: Sequence[Valuation], bad_rows: Sequence[BadRow], through_time: bool = True) -> None:
        self._results = list(_in_order(valuations, bad_rows))
        labelled = [result if isinstance(result, BadRow) else result.trade for result in self._results]
        estimates = [estimate for valuation in valuations for estimate in valuation.estimates.values()]
        passing = list(dict.fromkeys(key for row in labelled for key, _ in row.columns))
        headers = {id(row.row[0]): row.row[0] for row in labelled if row.row}
        headings = [heading for header in headers.values() for heading, _ in header]
        # A book's column `name` is the first field already.
        self._inputs = [key for key in dict.fromkeys(headings + passing) if key in passing or key.lower() != "name"]
        self._positions = {key: list(map(dict(header).get, self._inputs)) for key, header in headers.items()}
        self._swept = list(dict.fromkeys(key for v in valuations for key, _ in v.trade.sweep))
        self._solved = list(dict.fromkeys(key for v in valuations for key in v.solved or ()))
        quoted = (v.trade.unknown for v in valuations if v.trade.quote and v.trade.unknown)
        self._solved += {unknown.parameter.name: None for unknown in quoted}.keys() - self._solved
        self._quoted = self._solved if any(v.solved_bid is not None for v in valuations) else []
        self._dated = any(valuation.trade.today for valuation in valuations)
        self._greeks = any(estimate.greeks is not None for estimate in estimates)
        compared = any(len(valuation.estimates) > 1 for valuation in valuations)
        self._engines = list(dict.fromkeys(estimate.engine for estimate in estimates)) if compared else []
        boundary = through_time and any(estimate.boundary for estimate in estimates)
        steps = through_time and any(estimate.convergence for estimate in estimates)
        # Columns that were added after a release come last, so that the others keep their positions.
        groups = ((_BOUNDARY, boundary), (_STEPS, steps), (_BOUNDARY_ERRORS, boundary))
        self._timed = [name for names, is_present in groups if is_present for name in names]
        own = [
            *(f"solved_{name}" for name in self._solved),
            *(["solved_error"] if self._solved else []),
            *(f"solved_{name}_{side}" for side in ("bid", "ask") for name in self._quoted),
            *(["solved_bid_error", "solved_ask_error"] if self._quoted else []),
            *_PRICE,
            *(_GREEKS if self._greeks else []),
            *(f"{label}_{field}" for label in self._engines for field in ("price", "error", "kind")),
            *(["today"] if self._dated else []),
            *_LAST,
            *self._timed,
        ]
        # A column that was read yields its heading to one that passes through, and to a sweep's.
        read = [key for key in self._inputs if key not in passing]
        names = list(_distinct([*passing, *self._swept, *read], {*_PLACE, *own}))
        swept = [names.pop(len(passing)) for _ in self._swept]
        self.fields = [
            *_PLACE,
            *map(dict(zip(passing + read, names, strict=True)).__getitem__, self._inputs),
            *swept,
            *own,
        ]
        self.inputs = range(len(_PLACE), len(self.fields) - len(own))
        """The positions of the fields that repeat the input."""
        self._held = _held_fields(valuations, self._swept)
        self.added = list(_distinct(["low", "high", *self._held, "methods"], set(self.fields), "result_"))
        """The last fields, all numbers. They yield to a book's columns, which passed through before they came."""
        self.fields += self.added

    def __iter__(self) -> Iterator[list[Any]]:
        """Rows of numbers, text and `None`, in the order of `fields`."""
        for result in self._results:
            if isinstance(result, BadRow):
                yield self._bad_row(result)
                continue
            row, added = self._row(result), [*result.interval]
            if self._held:
                added += map(position_fields(result).get, self._held)
            added.append(result.methods)
            if self._timed:
                for cells in list(_through_time(result)) or [{}]:
                    yield [*row, *map(cells.get, self._timed), *added]
            else:
                yield row + added

    def _cells(self, source: Trade | BadRow) -> list[Any]:
        """The cells of its row in a book, under the input's fields."""
        if source.row is None:
            return list(map(dict(source.columns).get, self._inputs))
        header, cells = source.row
        picked = (None if at is None else cells[at] for at in self._positions[id(header)])
        return [cell if type(cell) is str or cell is None else passed(cell) for cell in picked]

    def _bad_row(self, bad: BadRow) -> list[Any]:
        row: list[Any] = [bad.name, bad.place.file, bad.place.line, *self._cells(bad)]
        row += [None] * (len(self.fields) - len(row))
        row[self.fields.index("notes")] = ""
        row[self.fields.index("problem")] = bad.problem
        return row

    def _row(self, valuation: Valuation) -> list[Any]:
        trade, best = valuation.trade, valuation.best
        row: list[Any] = [trade.name, trade.place and trade.place.file, trade.place and trade.place.line]
        if self._inputs:
            row += self._cells(trade)
        if self._swept:
            row += map(dict(trade.sweep).get, self._swept)
        if self._solved:
            row += (*map((valuation.solved or {}).get, self._solved), valuation.solved_error)
        if self._quoted:
            row += (
                (side or {}).get(name) for side in (valuation.solved_bid, valuation.solved_ask) for name in self._quoted
            )
            row += (valuation.solved_bid_error, valuation.solved_ask_error)
        row += (best.price, valuation.error, best.engine, best.kind) if best else (None,) * 4
        row.append(valuation.verdict)
        if self._greeks:
            for figures in (best and best.greeks, best and best.greek_errors):
                row += map((figures or {}).get, GREEKS)
        for label in self._engines:
            estimate = valuation.estimates.get(label)
            row += (estimate.price, estimate.error, estimate.kind) if estimate else (None,) * 3
        if self._dated:
            row.append(trade.today and trade.today.isoformat())
        row += (str(trade), "; ".join(valuation.notes), valuation.problem)
        return row


def _held_fields(valuations: Sequence[Valuation], swept: list[str]) -> list[str]:
    """The fields of positions, if there are any. The quantity and the multiplier are not given twice."""
    positions = [valuation.trade for valuation in valuations if valuation.trade.is_position]
    if not positions:
        return []
    in_books = all(trade.place and trade.place.text is None for trade in positions)
    shown = ("quantity", "multiplier") if in_books else swept
    return [name for name in POSITION_FIELDS if name not in shown or name.startswith("value")]


def _through_time(valuation: Valuation) -> Iterator[dict[str, Any]]:
    """The cells, by field, for each stopping interval and each refinement step of each engine."""
    for label, estimate in valuation.estimates.items():
        for point in estimate.boundary or ():
            if not point.stop:
                yield {"boundary_engine": label, "t": point.t}
            errors = plain(point.errors) or [(None, None)] * len(point.stop)
            for ends, end_errors in zip(point.stop, errors, strict=True):
                yield dict(zip(_BOUNDARY + _BOUNDARY_ERRORS, (label, point.t, *ends, *end_errors), strict=True))
        for step in convergence_table(estimate):
            yield dict(zip(_STEPS, (label, *step), strict=True))


def _in_order(valuations: Sequence[Valuation], bad_rows: Sequence[BadRow]) -> Iterator[Valuation | BadRow]:
    """The valuations with each bad row in its place among them."""
    start = 0
    for bad in bad_rows:
        yield from valuations[start : bad.position]
        yield bad
        start = bad.position
    yield from valuations[start:]


def _distinct(names: list[str], taken: set[str], prefix: str = "input_") -> Iterator[str]:
    """Column names, each changed until it is none of those taken: `notes` becomes `input_notes`."""
    taken = set(taken)
    for name in map(str, names):
        while name in taken:
            name = prefix + name
        taken.add(name)
        yield name
