"""A report as the sheets of a workbook: its results, its totals and its notes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from dslprice.analytics.totals import NetGreeks, Total
from dslprice.language.blocks import examples_of
from dslprice.language.semantics.calendars import WEEKENDS
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.values import write_value
from dslprice.models.assets import Assets
from dslprice.models.gbm import GBM
from dslprice.registry.estimate import GREEK_KINDS, GREEKS, greeks_among, kind_of_greek
from dslprice.reporting.records import Records
from dslprice.reporting.report import Report
from dslprice.reporting.xlsx_output import Figure, Sheet, as_figures

_PRICE = "#,##0.000000"
_MONEY = "#,##0.00;[Red]-#,##0.00"
_ERROR = "0.0E+00"
_FORMATS = {
    **dict.fromkeys(("price", "low", "high", "from", "to", "t", *GREEK_KINDS), _PRICE),
    **dict.fromkeys(("cashflow_start", "cashflow_payment", "cashflow_present_value", "cashflow_ends"), _PRICE),
    **dict.fromkeys(("error", "change"), _ERROR),
    **dict.fromkeys(("value", "value_low", "value_high"), _MONEY),
}
"""Number formats by a field's name, or by its last word."""
_TOTAL_FIELDS = ("positions", "left_out", "value", "error", "low", "high", "kind")


def sheets_of(report: Report) -> Iterator[Sheet]:
    """The results, and then whichever of the totals, the Greeks by underlying and the notes there are."""
    yield _results(report)
    total, subtotals = report.shown_totals()
    headers = list(report.by) or ["group"]
    sums: list[tuple[Sequence[Any], Total]] = [*subtotals.items()]
    if total is not None:
        sums.append((["total", *[None] * (len(headers) - 1)], total))
    if sums:
        yield _totals(headers, sums, has_total=total is not None)
    if any(len(each.underlyings) > 1 for _, each in sums):
        yield _underlyings(headers, sums)
    notes: list[list[Any]] = [["note", None, None, note] for note in report.notes]
    notes += (["total", None, None, note] for note in (total.notes if total else ()))
    for error in report.errors:
        notes.append(
            ["error", error.place.file, error.place.line, "; ".join(filter(None, (error.message, error.hint)))]
        )
    if notes:
        yield Sheet("Notes", ["level", "file", "line", "message"], notes)


def _results(report: Report) -> Sheet:
    """The CSV's rows. Where a book's column holds nothing but numbers as text, they become numbers."""
    records = Records(report.results, report.bad_rows, inputs_first=True)
    rows = list(map(list, records))
    as_figures(rows, records.inputs)
    formats = {at: _format(name) for at, name in enumerate(records.fields) if at >= records.inputs.stop}
    header = list(records.fields)
    examples = examples_of(report.results)
    # Read again as a book, `rho` must be Heston's correlation and not the Greek.
    for name in {name for valuation in examples for name in valuation.trade.market} & {*GREEKS}:
        if name in header[records.inputs.stop :]:
            header[header.index(name, records.inputs.stop)] = f"result_{name}"
            header = [name if field == f"input_{name}" else field for field in header]
    if len(rows) == len(report) and all(valuation.trade.row is None for valuation in examples):
        terms = [_terms(valuation.trade) for valuation in report]
        names = [name for name in dict.fromkeys(name for own in terms for name in own) if name not in header]
        header += names
        for row, own in zip(rows, terms, strict=True):
            row += map(own.get, names)
    return Sheet("Results", header, rows, formats)


def _terms(trade: Trade) -> dict[str, Any]:
    """A trade from a text as the cells of a book, so that its row can be read again. None can hold `?` or holidays."""
    if trade.unknown is not None or (trade.calendar and trade.calendar.market != WEEKENDS):
        return {}
    if type(trade.model) is Assets and any(type(asset) is not GBM for asset in trade.model.as_written):
        return {}  # In a book, a bare `Assets` joins GBMs.
    values = {name: value for name, value in (*trade.arguments, *trade.market.items()) if value not in ((), None)}
    cells = {name: value if type(value) in (float, int, str) else write_value(value) for name, value in values.items()}
    return {"words": " ".join(trade.words), "model": trade.model.name, **cells}


def _format(field: str) -> str | None:
    if field.startswith("solved_") and field != "solved_error":
        return _PRICE
    return _FORMATS.get(field) or _FORMATS.get(kind_of_greek(field.rpartition("_")[2]))


def _totals(headers: list[str], sums: Sequence[tuple[Sequence[Any], Total]], has_total: bool) -> Sheet:
    greeks = _greek_fields([total for _, total in sums])
    rows = [[*labels, *_amounts(total), *_greek_cells(total, greeks), "; ".join(total.notes)] for labels, total in sums]
    return Sheet("Totals", [*headers, *_TOTAL_FIELDS, *greeks, "notes"], rows, ends_in_total=has_total)


def _amounts(total: Total) -> list[Any]:
    """The cells under `_TOTAL_FIELDS`."""
    bounds = [Figure(total.error, _ERROR), Figure(total.low, _MONEY), Figure(total.high, _MONEY)]
    return [total.positions, total.left_out, Figure(total.value, _MONEY), *bounds, total.kind]


def _underlyings(headers: list[str], sums: Sequence[tuple[Sequence[Any], Total]]) -> Sheet:
    nets = [([*labels, name], net) for labels, total in sums for name, net in total.underlyings.items()]
    greeks = _greek_fields([net for _, net in nets])
    rows = [[*labels, *_greek_cells(net, greeks)] for labels, net in nets]
    return Sheet("Greeks by underlying", [*headers, "underlying", *greeks], rows)


def _greek_fields(nets: Sequence[Total | NetGreeks]) -> list[str]:
    names = greeks_among(net.greeks for net in nets)
    return [*names, *(f"{name}_error" for name in names)]


def _greek_cells(net: Total | NetGreeks, fields: list[str]) -> list[Figure]:
    amounts = net.greeks | {f"{name}_error": error for name, error in net.greek_errors.items()}
    return [Figure(amounts.get(field), _format(field)) for field in fields]
