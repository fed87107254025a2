"""The value of positions, alone and in total, with bounds and net Greeks.

Errors are added outright, never in quadrature: one engine errs alike on like trades, and simulations share a seed.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from attrs import frozen

from dslprice.analytics.grouping import Label, Row, cell_of, label_of, underlying_of
from dslprice.language.blocks import BlockRow, Interleaved, blocks_of, singles_of
from dslprice.language.parsed import BadRow
from dslprice.language.semantics.trade import Trade
from dslprice.models.assets import Assets
from dslprice.pricing.valuation import Valuation
from dslprice.prose import counted, listed
from dslprice.registry.estimate import GREEKS, PER_ASSET, greeks_among, greeks_of, kind_of_greek

if TYPE_CHECKING:
    from dslprice.analytics.blocks import ValuationBlock

TotalKind = Literal["bounded", "lower-bound", "upper-bound", "approximation", "incomplete"]

PER_UNDERLYING = (*PER_ASSET, "correlation")
"""The Greeks that mean nothing when added across underlyings."""
UNNAMED = "(unnamed)"
_ROUNDING = 2 * sys.float_info.epsilon
"""Of the gross amount: half an epsilon each for the units, the product, a bound's own sum and the exact total."""
_MOST_PLACES = 5


class Position(NamedTuple):
    """A row's result times its units. It is all that totals read of a valuation."""

    row: Row
    value: float | None = None
    """`None` if the row has no price, or no readable quantity."""
    error: float | None = None
    low: float | None = None
    high: float | None = None
    greeks: Mapping[str, float] = {}
    greek_errors: Mapping[str, float] = {}
    is_disputed: bool = False


def position_of(result: Valuation | BadRow) -> Position:
    """The result for the quantity held. A short position swaps the low and the high bound."""
    if isinstance(result, BadRow):
        return Position(result)
    units, best = result.trade.units, result.best
    if units is None or best is None or result.value is None:
        return Position(result.trade)
    if units == 0:
        nothing = dict.fromkeys(greeks_of(result.trade.model) if best.greeks else (), 0.0)
        return Position(result.trade, 0.0, 0.0, 0.0, 0.0, nothing, nothing)
    low, high = (_times(units, bound) for bound in result.interval)
    # The errors of a lower bound's Greeks are sampling noise, and bound nothing.
    greek_errors = (best.greek_errors or {}) if result.error is not None else {}
    return Position(
        result.trade,
        value=result.value,
        error=_times(abs(units), result.error),
        low=low if units > 0 else high,
        high=high if units > 0 else low,
        greeks={name: units * greek for name, greek in (best.greeks or {}).items()},
        greek_errors={name: abs(units) * error for name, error in greek_errors.items()},
        is_disputed=result.verdict == "disagree",
    )


def positions_of(valuations: Sequence[Valuation]) -> list[Position]:
    """Each valuation's position. Those of a block are read from its columns."""
    singles = list(map(position_of, singles_of(valuations)))
    blocks = [(places, _positions_in(block)) for places, block in blocks_of(valuations)]
    return list(Interleaved(singles, blocks)) if blocks else singles


def _positions_in(block: ValuationBlock) -> list[Position]:
    units, figures = block.units(), block.figures.columns
    names = [name for name in GREEKS if name in figures]
    amounts = zip(*(column.tolist() for column in block.positions().values()), strict=True)
    greeks = {name: (units * figures[name]).tolist() for name in names}
    errors = {name: (abs(units) * figures[f"{name}_error"]).tolist() for name in names}
    return [
        Position(BlockRow(block.trades, at), value, error, low, high, _at(greeks, at), _at(errors, at))
        for at, (value, error, low, high) in enumerate(amounts)
    ]


def _at(columns: Mapping[str, list[float]], index: int) -> dict[str, float]:
    return {name: column[index] for name, column in columns.items()}


def _times(units: float, amount: float | None) -> float | None:
    return None if amount is None or not math.isfinite(units * amount) else units * amount + 0.0


@frozen
class NetGreeks:
    """Greeks added over positions. One that some position lacks is absent, and so is an error that one lacks."""

    greeks: dict[str, float]
    greek_errors: dict[str, float]


@frozen
class Total:
    """The sum of some positions. The true sum lies between `low` and `high`, which are `None` where it has no bound."""

    value: float | None
    """Of the positions that have a value; `None` if none has."""
    error: float | None
    """The two-sided bound on `value`; `None` unless every position has one."""
    low: float | None
    high: float | None
    kind: TotalKind
    positions: int
    """How many are in `value`."""
    left_out: int
    """How many have no value. If there are any, the total is incomplete and nothing in it has a bound."""
    greeks: dict[str, float]
    """Without delta, gamma and vega if there are several underlyings."""
    greek_errors: dict[str, float]
    underlyings: dict[str, NetGreeks]
    """The Greeks by underlying, where the book names them."""
    notes: tuple[str, ...]


def total_of(positions: Sequence[Position]) -> Total:
    valued = [position for position in positions if position.value is not None]
    is_complete = len(valued) == len(positions)
    values = [position.value for position in valued]
    value = _sum(values) if valued or is_complete else None
    error = low = high = None
    if is_complete:
        error = _sum([*(position.error for position in valued), _rounding(values)])
        lows, highs = [position.low for position in valued], [position.high for position in valued]
        low, high = _sum([*lows, -_rounding(lows)]), _sum([*highs, _rounding(highs)])
    by_underlying = _by_underlying(positions) if any(position.greeks for position in valued) else {}
    net = _net(positions, is_mixed=len(by_underlying) > 1)
    return Total(
        value=value,
        error=error,
        low=low,
        high=high,
        kind=_kind(low, high) if is_complete else "incomplete",
        positions=len(valued),
        left_out=len(positions) - len(valued),
        greeks=net.greeks,
        greek_errors=net.greek_errors,
        underlyings={name: _net(group, is_mixed=False) for name, group in by_underlying.items()},
        notes=(*_doubts(positions), *_mixtures(valued, is_named=bool(by_underlying))),
    )


def subtotals_of(positions: Iterable[Position], columns: Sequence[str]) -> dict[tuple[Label, ...], Total]:
    """A total for each combination of labels in these columns, in the order of their first rows."""
    groups: dict[tuple[Label, ...], list[Position]] = {}
    unplaced = []
    for position in positions:
        labels = tuple(label_of(position.row, column) for column in columns)
        groups.setdefault(labels, []).append(position)
        if isinstance(position.row, BadRow) and None in labels:
            unplaced.append((labels, position))
    # A row that could not be read may belong to any group that its known labels allow, so none of those is complete.
    for labels, group in groups.items():
        group += (position for known, position in unplaced if known != labels and _may_be(known, labels))
    return {labels: total_of(group) for labels, group in groups.items()}


def _may_be(known: tuple[Label, ...], labels: tuple[Label, ...]) -> bool:
    return all(own is None or own == label for own, label in zip(known, labels, strict=True))


def _sum(amounts: Sequence[float | None]) -> float | None:
    """The correctly rounded sum; `None` if an amount is missing, or the sum overflows."""
    known = [amount for amount in amounts if amount is not None]
    if len(known) < len(amounts) or not math.isfinite(sum(map(abs, known))):
        return None
    return math.fsum(known) + 0.0


def _rounding(amounts: Sequence[float | None]) -> float:
    return _ROUNDING * sum(abs(amount or 0.0) for amount in amounts)


def _kind(low: float | None, high: float | None) -> TotalKind:
    if low is None:
        return "approximation" if high is None else "upper-bound"
    return "lower-bound" if high is None else "bounded"


def _by_underlying(positions: Sequence[Position]) -> dict[str, list[Position]]:
    """The positions on each underlying; nothing if the book names none."""
    groups: dict[str, list[Position]] = {}
    unplaced = []
    for position in positions:
        if (name := underlying_of(position.row)) is None and position.value is None:
            unplaced.append(position)  # It may be on any of them.
        else:
            groups.setdefault(name or UNNAMED, []).append(position)
    return {} if list(groups) == [UNNAMED] else {name: group + unplaced for name, group in groups.items()}


def _assets_of(position: Position) -> tuple[float, ...]:
    """The spots of a position on several assets, by which those on the same ones are known. On one, nothing."""
    row = position.row
    return row.model.spots if isinstance(row, Trade) and type(row.model) is Assets else ()


def _net(positions: Sequence[Position], is_mixed: bool) -> NetGreeks:
    """If it `is_mixed`, or the positions are on different sets of assets, only theta and rho add up."""
    valued = [position for position in positions if position.value is not None]
    names = greeks_among(position.greeks for position in valued[:1])
    if is_mixed or len(set(map(_assets_of, valued))) > 1:
        names = [name for name in names if kind_of_greek(name) not in PER_UNDERLYING]
    net = NetGreeks({}, {})
    for name in names:
        amounts = [position.greeks.get(name) for position in valued]
        if (greek := _sum(amounts)) is not None:
            net.greeks[name] = greek
            error = _sum([*(position.greek_errors.get(name) for position in positions), _rounding(amounts)])
            if error is not None:
                net.greek_errors[name] = error
    return net


def _doubts(positions: Sequence[Position]) -> list[str]:
    """A note for each way in which some positions weaken the total, with their places."""
    has_greeks = any(position.greeks for position in positions)
    has_quantities = any(map(_has_quantity, positions))
    rows: dict[str, list[Row]] = {}
    for position in positions:
        for doubt in _doubts_on(position, has_greeks, has_quantities):
            rows.setdefault(doubt, []).append(position.row)
    return [f"{doubt.format(counted(len(where), 'position'))} ({_places(where)})" for doubt, where in rows.items()]


def _has_quantity(position: Position) -> bool:
    row = position.row.example if isinstance(position.row, BlockRow) else position.row
    return isinstance(row, Trade) and row.quantity is not None


_WEAKNESSES = {
    "approximation": "the total has no bound, as it holds an approximation for {}",
    "lower-bound": "the total may be higher, as it holds only a lower bound for {}",
    "upper-bound": "the total may be lower, as it holds only an upper bound for {}",
}


def _doubts_on(position: Position, has_greeks: bool, has_quantities: bool) -> Iterable[str]:
    """The notes that a position calls for, each with a place for the count of those like it."""
    if position.value is None:
        yield "the total leaves out {} with no value"
        return
    if weakness := _WEAKNESSES.get(_kind(position.low, position.high)):
        yield weakness
    if position.is_disputed:
        yield "the engines disagree on {}, so low and high span them all"
    if has_quantities and not _has_quantity(position):
        yield "a quantity of 1 is assumed for {}"
    names = greeks_of(position.row.model) if isinstance(position.row, Trade) else GREEKS
    if has_greeks and (lacking := [name for name in names if name not in position.greeks]):
        yield f"there is no net {listed(lacking, 'or')}, for want of that of {{}}"


def _places(rows: Sequence[Row]) -> str:
    places = [f"{row.place.file}:{row.place.line}" if row.place else row.name or "?" for row in rows[:_MOST_PLACES]]
    return ", ".join(places) + (f" and {len(rows) - _MOST_PLACES:,} more" if len(rows) > _MOST_PLACES else "")


def _mixtures(valued: Sequence[Position], is_named: bool) -> Iterable[str]:
    """Notes on sums of amounts that may be in different units."""
    currencies = {str(cell).upper() for position in valued if (cell := cell_of(position.row, "currency", "ccy"))}
    if len(currencies) > 1:
        yield f"amounts in {listed(sorted(currencies))} are added unconverted; group them by currency"
    rows = (position.row for position in valued if position.greeks)
    spots = {row.spot if isinstance(row, BlockRow) else row.model.S for row in rows if not isinstance(row, BadRow)}
    if spots and len(set(map(_assets_of, valued))) > 1:
        yield "delta, gamma, vega and correlation are not netted across different sets of assets"
    elif len(spots) > 1 and not is_named:
        yield f"delta, gamma and vega are netted across {len(spots):,} spots; a column 'underlying' keeps them apart"
