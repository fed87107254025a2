"""A report as flat records with the same fields in each, for CSV and for data frames."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from attrs import astuple, fields_dict

from dslprice.language.blocks import Interleaved, examples_of
from dslprice.language.parsed import BadRow, passed
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEKS, CashFlow, greeks_among
from dslprice.reporting.convergence import Step, convergence_table
from dslprice.reporting.json_output import POSITION_FIELDS, plain, position_fields

_PLACE = ("name", "file", "line")
_PRICE = ("price", "error", "engine", "kind", "verdict")
_LAST = ("contract", "notes", "problem")
_GREEKS = (*GREEKS, *(f"{name}_error" for name in GREEKS))
_BOUNDARY = ("boundary_engine", "t", "stop_from", "stop_to")
_BOUNDARY_ERRORS = ("stop_from_error", "stop_to_error")
_STEPS = ("step_engine", *(f"step_{name}" for name in Step._fields))
_CASHFLOWS = ("cashflow_engine", *(f"cashflow_{name}" for name in fields_dict(CashFlow)))
_ONCE_READ = ("theta", "rho")
"""An export's own Greeks pass through, but the release took these for a model's parameters and wrote no column."""
_PAGE = 10_000

Record = dict[Hashable, Any]
"""Cells by key: a result's own name, or a pair such as `("input", heading)` for a field that may be renamed."""


class Records:
    """One row for each valuation and each bad row of a book, in input order.

    With `through_time`, a valuation has one for each stopping interval, refinement step and cash flow instead.
    Programs may read fields by position, so those added since the release come last; `inputs_first` puts all of a
    book's columns first.
    """

    def __init__(
        self,
        valuations: Sequence[Valuation],
        bad_rows: Sequence[BadRow],
        through_time: bool = True,
        inputs_first: bool = False,
    ) -> None:
        self._valuations = valuations
        self._bad_rows = bad_rows
        examples = examples_of(valuations)
        sources = list(_sources(valuations, bad_rows))
        passing = _once(heading for source in sources for heading, _ in source.columns)
        passing = [heading for heading in passing if heading.lower() not in _ONCE_READ]
        headers = _once(source.row[0] for source in sources if source.row)
        headings = _once([*(heading for header in headers for heading, _ in header), *passing])
        # A book's column `name` is the first field already.
        read = [heading for heading in headings if heading not in passing and heading.lower() != "name"]
        swept = _once(name for valuation in examples for name, _ in valuation.trade.sweep)
        released, later = _result_fields(examples, through_time)
        self._is_timed = not {_BOUNDARY[0], _STEPS[0], _CASHFLOWS[0]}.isdisjoint([*released, *later])

        names: dict[Hashable, str] = {name: name for name in (*_PLACE, *released, *later)}
        # A column that was read yields its heading to one that passes through, and to a sweep's.
        first = _name(names, "input", passing, "input_") + _name(names, "sweep", swept, "input_")
        kept = _name(names, "input", read, "input_")
        held = _held_fields(examples, swept)
        added = _name(names, "added", ["low", "high", *held, "methods"], "result_")
        self._record = partial(_record, with_position=bool(held))
        if inputs_first:
            first = [*(key for heading in headings if (key := ("input", heading)) in names), *first[len(passing) :]]
            kept = []
        self._keys = [*_PLACE, *first, *released, *later, *kept, *added]
        self.fields = [names[key] for key in self._keys]
        self.inputs = range(len(_PLACE), len(_PLACE) + len(first))
        """The positions of the fields that repeat the input before the results."""
        self.added = [names[key] for key in added]
        """The last fields, all numbers. They yield to a book's columns, which passed through before they came."""

    def __iter__(self) -> Iterator[Sequence[Any]]:
        """Rows of numbers, text and `None`, in the order of `fields`."""
        for page in self.pages():
            yield from zip(*page, strict=True)

    def pages(self, size: int = _PAGE) -> Iterator[Sequence[Sequence[Any]]]:
        """The rows, so many at a time, each time as a column for each field."""
        if isinstance(valuations := self._valuations, Interleaved):
            from dslprice.reporting.block_records import block_pages

            yield from block_pages(valuations, self._bad_rows, self._keys, self._record, size)
            return
        records = (record for result in _in_order(valuations, self._bad_rows) for record in self._records(result))
        while rows := [list(map(record.get, self._keys)) for record in islice(records, size)]:
            yield list(zip(*rows, strict=True))

    def _records(self, result: Valuation | BadRow) -> list[Record]:
        record = self._record(result)
        timed = _through_time(result) if self._is_timed and isinstance(result, Valuation) else ()
        return [record | cells for cells in timed] or [record]


def _once(items: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(items))


def _name(names: dict[Hashable, str], group: str, wanted: list[str], prefix: str) -> list[Hashable]:
    """Add fields, each renamed until its name is free (`notes` becomes `input_notes`), and give their keys."""
    taken = set(names.values())
    for heading in wanted:
        name = str(heading)
        while name in taken:
            name = prefix + name
        taken.add(name)
        names[group, heading] = name
    return [(group, heading) for heading in wanted]


def _sources(valuations: Sequence[Valuation], bad_rows: Sequence[BadRow]) -> Iterator[Trade | BadRow]:
    """The trades and bad rows in order, with one trade for each block."""
    positions = valuations.example_positions if isinstance(valuations, Interleaved) else range(len(valuations))
    placed: list[tuple[int, Trade | BadRow]] = [(bad.position, bad) for bad in bad_rows]
    placed += zip(positions, (valuation.trade for valuation in examples_of(valuations)), strict=True)
    return (source for _, source in sorted(placed, key=lambda pair: pair[0]))


def _result_fields(valuations: Sequence[Valuation], through_time: bool) -> tuple[list[str], list[str]]:
    """The results' fields that these valuations call for: those of the release, and those added since."""
    estimates = [estimate for valuation in valuations for estimate in valuation.estimates.values()]
    quoted = (v.trade.unknown.parameter.name for v in valuations if v.trade.quote and v.trade.unknown)
    solved = _once([*(name for valuation in valuations for name in valuation.solved or ()), *quoted])
    is_compared = any(len(valuation.estimates) > 1 for valuation in valuations)
    engines = _once(estimate.engine for estimate in estimates) if is_compared else []
    has_boundary = through_time and any(estimate.boundary for estimate in estimates)
    released = [
        *(f"solved_{name}" for name in solved),
        *(["solved_error"] if solved else []),
        *_PRICE,
        *(_GREEKS if any(estimate.greeks is not None for estimate in estimates) else []),
        *(f"{label}_{field}" for label in engines for field in ("price", "error", "kind")),
        *(["today"] if any(valuation.trade.today for valuation in valuations) else []),
        *_LAST,
        *(_BOUNDARY if has_boundary else []),
        *(_STEPS if through_time and any(estimate.convergence for estimate in estimates) else []),
    ]
    later = list(_BOUNDARY_ERRORS) if has_boundary else []
    if has_boundary and not all(point.is_plain for estimate in estimates for point in estimate.boundary or ()):
        later += ["stop_chooser", "stop_state"]
    if solved and any(valuation.solved_bid is not None for valuation in valuations):
        later += [f"solved_{name}_{side}" for side in ("bid", "ask") for name in solved]
        later += ["solved_bid_error", "solved_ask_error"]
    if through_time and any(estimate.cashflows for estimate in estimates):
        later += _CASHFLOWS
    of_assets = [name for name in greeks_among(estimate.greeks for estimate in estimates) if name not in GREEKS]
    later += [*of_assets, *(f"{name}_error" for name in of_assets)]
    return released, later


def _held_fields(valuations: Sequence[Valuation], swept: list[str]) -> list[str]:
    """The fields of positions, if there are any. The quantity and the multiplier are not given twice."""
    positions = [valuation.trade for valuation in valuations if valuation.trade.is_position]
    if not positions:
        return []
    in_books = all(trade.place and trade.place.text is None for trade in positions)
    shown = ("quantity", "multiplier") if in_books else swept
    return [name for name in POSITION_FIELDS if name not in shown or name.startswith("value")]


def _record(result: Valuation | BadRow, with_position: bool) -> Record:
    """All the cells that a result has, whichever of them are wanted."""
    if isinstance(result, BadRow):
        return _labels(result) | {"notes": "", "problem": result.problem}
    trade = result.trade
    record = _labels(trade) | {("sweep", name): value for name, value in trade.sweep}
    for suffix in ("", "_bid", "_ask") if result.solved or trade.quote else ():
        record |= {f"solved_{name}{suffix}": x for name, x in (getattr(result, f"solved{suffix}") or {}).items()}
        record[f"solved{suffix}_error"] = getattr(result, f"solved{suffix}_error")
    for label, estimate in result.estimates.items():
        record |= {f"{label}_{field}": getattr(estimate, field) for field in ("price", "error", "kind")}
    if best := result.best:
        record |= {"price": best.price, "error": result.error, "engine": best.engine, "kind": best.kind}
        for name in best.greeks or ():
            record |= {name: (best.greeks or {}).get(name), f"{name}_error": (best.greek_errors or {}).get(name)}
    record |= {"verdict": result.verdict, "today": trade.today and trade.today.isoformat(), "contract": str(trade)}
    record |= {"notes": "; ".join(result.notes), "problem": result.problem}
    low, high = result.interval
    added = {"low": low, "high": high, "methods": result.methods} | (position_fields(result) if with_position else {})
    return record | {("added", name): value for name, value in added.items()}


def _labels(source: Trade | BadRow) -> Record:
    """Its name and place, and the cells of its row in a book."""
    place = source.place
    record: Record = {"name": source.name, "file": place and place.file, "line": place and place.line}
    if source.row is None:
        return record | {("input", heading): cell for heading, cell in source.columns}
    header, cells = source.row
    return record | {("input", heading): passed(cells[at]) for heading, at in header}


def _through_time(valuation: Valuation) -> Iterator[Record]:
    """The cells for each stopping interval, refinement step and cash flow of each engine."""
    for label, estimate in valuation.estimates.items():
        for point in estimate.boundary or ():
            case: Record = {"stop_chooser": point.chooser, "stop_state": point.state}
            if not point.stop:
                yield case | {"boundary_engine": label, "t": point.t}
            errors = plain(point.errors) or [(None, None)] * len(point.stop)
            for ends, end_errors in zip(point.stop, errors, strict=True):
                cells = (label, point.t, *ends, *end_errors)
                yield case | dict(zip(_BOUNDARY + _BOUNDARY_ERRORS, cells, strict=True))
        for step in convergence_table(estimate):
            yield dict(zip(_STEPS, (label, *step), strict=True))
        for flow in estimate.cashflows or ():
            yield dict(zip(_CASHFLOWS, (label, *plain(astuple(flow))), strict=True))


def _in_order(valuations: Sequence[Valuation], bad_rows: Sequence[BadRow]) -> Iterator[Valuation | BadRow]:
    """The valuations with each bad row in its place among them."""
    start = 0
    for bad in bad_rows:
        yield from valuations[start : bad.position]
        yield bad
        start = bad.position
    yield from valuations[start:]
