"""A report's total and subtotals as tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from dslprice.analytics.grouping import Label
from dslprice.analytics.totals import NetGreeks, Position, Total
from dslprice.registry.estimate import greeks_among
from dslprice.reporting.summary import figures
from dslprice.reporting.summary.layout import Block, Column, Line, Table

_VALUE_DIGITS = 10
_GREEK_DIGITS = 6


def totals(total: Total | None, by: Sequence[str], subtotals: Mapping[tuple[Label, ...], Total]) -> Iterator[Block]:
    """A row for each subtotal and one for the total, then the Greeks by underlying, then the notes."""
    rows = [([_label(label) for label in labels], subtotal) for labels, subtotal in subtotals.items()]
    if total is not None:
        rows.append((["total", *[""] * (len(by) - 1)], total))
    headers = by or [""]
    sums = [each for _, each in rows]
    amounts = [
        Column("positions", [_count(each) for each in sums], "right"),
        Column("value", [value_cell(each) for each in sums], "point"),
        Column("error", [bound_cell(each) for each in sums]),
    ]
    bands = [band for band in (amounts, _greeks(sums)) if band]
    yield from (Line(), Table(_keys(headers, [labels for labels, _ in rows]), bands))
    apart = [(labels, each) for labels, each in rows if len(each.underlyings) > 1]
    if apart and [column.lower() for column in by] != ["underlying"]:
        nets = [([*labels, name], net) for labels, each in apart for name, net in each.underlyings.items()]
        keys = _keys([*headers, "underlying"], [labels for labels, _ in nets])
        yield from (Line(), Table(keys if by else keys[1:], [_greeks([net for _, net in nets])]))
    if apart:
        yield Line("delta, gamma and vega are not netted across underlyings", "quiet", 1)
    notes = total.notes if total else dict.fromkeys(note for each in sums for note in each.notes)
    yield from (Line(note, "note", 1) for note in notes)


def value_cell(held: Position | Total) -> str:
    """The value to the digits that its bounds support, even if it has one on one side only."""
    if (value := held.value) is None:
        return ""
    distances = [abs(bound - value) for bound in (held.low, held.high) if bound is not None]
    return figures.supported(value, max(distances, default=None), _VALUE_DIGITS)


def bound_cell(held: Position | Total) -> str:
    """The bound on the value as it is shown, or the side on which it has one."""
    if held.value is None or (isinstance(held, Total) and held.left_out):
        return "incomplete"
    if held.low is None or held.high is None:
        if held.low is not None:
            return f"at least ({figures.bound(held.value - held.low)})"
        return "approximation" if held.high is None else f"at most ({figures.bound(held.high - held.value)})"
    rounding = abs(held.value - float(value_cell(held)))
    return figures.bound(max(held.high - held.value, held.value - held.low, held.error or 0.0, rounding))


def _label(label: Label) -> str:
    return "(blank)" if label is None else f"{label:.10g}" if isinstance(label, float) else str(label)


def _keys(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Column]:
    return [Column(header, [row[at] for row in rows], shrinks=True) for at, header in enumerate(headers)]


def _count(total: Total) -> str:
    return f"{total.positions:,}" + (f" of {total.positions + total.left_out:,}" if total.left_out else "")


def _greeks(nets: Sequence[Total | NetGreeks]) -> list[Column]:
    def cell(net: Total | NetGreeks, name: str) -> str:
        return (
            figures.supported(net.greeks[name], net.greek_errors.get(name), _GREEK_DIGITS) if name in net.greeks else ""
        )

    names = greeks_among(net.greeks for net in nets)
    columns = [Column(name, [cell(net, name) for net in nets], "point") for name in names]
    return [column for column in columns if any(column.cells)]
