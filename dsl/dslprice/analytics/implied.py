"""Solve for the one number written as `?`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import attrs

from dslprice.analytics.roots import Gap, Points, Root, extend, roots, scan
from dslprice.analytics.search_range import MOST_BREAKS, Filler, SearchRange, breaks, pieces, search_range, valid_values
from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import ParameterError
from dslprice.language.semantics.trade import Trade, Unknown
from dslprice.language.semantics.trade_builder import with_value
from dslprice.pricing.options import Options
from dslprice.pricing.selection import ALL, AUTO
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry
from dslprice.registry.matching import listed

Valuer = Callable[[Sequence[Trade], Options, Registry], list[Valuation]]


@attrs.frozen
class _Search:
    """What a search priced and found, and the values at which the price may jump."""

    points: Points
    roots: list[Root]
    breaks: list[float]


def solve(trade: Trade, options: Options, registry: Registry, value_trades: Valuer) -> Valuation:
    """The trade valued at the answer. With several answers that is the least, and the notes give them all."""
    unknown = trade.unknown
    assert unknown is not None
    name = unknown.parameter.name
    choices = options.engines or trade.engines
    search = Options(AUTO if choices in (ALL, ()) else choices[:1], options.tol, options.seed, threads=options.threads)
    seen: list[Valuation] = []

    def fill(value: float) -> Trade | None:
        try:
            return with_value(trade, value, registry)
        except ParameterError:
            return None

    @cache
    def gap(value: float) -> tuple[float, float] | None:
        if (filled := fill(value)) is None:
            return None
        seen.append(valuation := value_trades([filled], search, registry)[0])
        if valuation.best is None or valuation.best.price is None:
            return None
        return valuation.best.price - unknown.price, max(valuation.best.error or 0.0, 1e-14 * abs(unknown.price))

    result = _search(gap, fill, trade, unknown)
    points, found = result.points, sorted(result.roots, key=lambda root: root.flat_to is not None)
    if not points:
        return Valuation(trade, problem=seen[-1].problem if seen else f"no value of {name} makes a valid trade")
    caveats = tuple(_caveats(unknown, result))
    if not found:
        unpriced = [f"some values could not be priced: {each.problem}" for each in seen if each.problem]
        problem = "; ".join([_none_found(unknown, points, all_priced=not unpriced), *unpriced[:1]])
        return Valuation(trade, notes=trade.notes + caveats, problem=problem)
    if found[0].flat_to is not None and {found[0].value, found[0].flat_to} == {min(points), max(points)}:
        return Valuation(trade, notes=trade.notes, problem=f"every {name} gives this price, so it decides nothing")
    answer = _answer(found[0], gap, result.breaks)
    valuation = value_trades([with_value(trade, answer, registry)], options, registry)[0]
    bounded = all(each.error is not None for each in seen[-3:] if each.best)
    notes = (*_notes(name, found, points), *(() if bounded else (f"{name} has no error bound, as the price has none",)))
    error = found[0].error + abs(answer - found[0].value) if bounded else None
    failures = {label: each.declined[label] for each in seen for label in each.failed if label not in valuation.failed}
    caveats += tuple(f"during the search {label} {reason}" for label, reason in failures.items())
    return attrs.evolve(valuation, notes=notes + caveats + valuation.notes, solved={name: answer}, solved_error=error)


def _search(gap: Gap, fill: Filler, trade: Trade, unknown: Unknown) -> _Search:
    """Negative amounts are tried only if no other answers."""

    def over(values: SearchRange) -> _Search:
        usual = valid_values(values.usual, unknown.guess_in(trade), fill)
        cuts = breaks(usual, fill) if unknown.is_time else []
        runs = list(pieces(usual, cuts[:MOST_BREAKS]))
        points = {x: found for run in runs for x in run if (found := gap(x)) is not None}
        runs[-1] += extend(gap, points, values.above)
        runs[0][:0] = reversed(extend(gap, points, values.below))
        points = dict(sorted(point for run in runs for point in scan(gap, run).items()))
        return _Search(points, list(roots(gap, points)), cuts)

    values, parameter = search_range(trade, unknown), unknown.parameter
    result = over(values)
    may_be_negative = parameter.minimum < 0 and not parameter.positive and not unknown.is_time
    return over(values.with_negatives()) if not result.roots and may_be_negative and values.usual[0] == 0 else result


def _caveats(unknown: Unknown, result: _Search) -> Iterator[str]:
    if len(result.breaks) > MOST_BREAKS:
        yield (
            f"the price may jump at more than {MOST_BREAKS} values of {unknown.parameter.name}, "
            "and answers beside the others may have been missed"
        )


def _answer(root: Root, gap: Gap, jumps: list[float]) -> float:
    """The root rounded, unless rounding carries it to an invalid value or across a jump in the price."""
    rounded = _rounded(root)
    if (found := gap(rounded)) is None:
        return root.value
    low, high = sorted((rounded, root.value))
    height, error = found
    return root.value if abs(height) > error and any(low <= jump <= high for jump in jumps) else rounded


def _rounded(root: Root, value: float | None = None) -> float:
    """The roundest decimal within the root's error, and of no more than twelve digits."""
    value = root.value if value is None else value
    error = max(root.error, 1e-11 * abs(value))
    if not error:
        return value
    digits = -math.floor(math.log10(error))
    return next(x for d in (digits - 1, digits) if abs((x := round(value, d) + 0.0) - value) <= error)


def _notes(name: str, found: list[Root], points: Points) -> Iterator[str]:
    if len(found) > 1:
        count = "two" if len(found) == 2 else len(found)
        values = listed(f"{name}={write_number(_rounded(root))}" for root in found)
        yield f"{count} answers give this price: {values}; the first is shown"
    for root in found:
        if root.flat_to is not None:
            low, high = sorted((_rounded(root), _rounded(root, root.flat_to)))
            end = "upward" if root.flat_to == max(points) else f"to {high:.6g}"
            yield f"no single answer: every {name} from {low:.6g} {end} gives this price"


def _none_found(unknown: Unknown, points: Points, all_priced: bool) -> str:
    """Only so many values were priced, so this tells what they gave, and never that no answer exists."""
    name, target = unknown.parameter.name, unknown.price
    low, high = (target + pick(height for height, _ in points.values()) for pick in (min, max))
    low, high = (round(price, 12 - math.ceil(math.log10(abs(target) or 1))) + 0.0 for price in (low, high))
    failure = f"found no {name} from {min(points):.6g} to {max(points):.6g} that gives a price of {target:.12g}"
    reach = f"at the values tried the price runs from its least value, {low:.8g}, to its greatest value, {high:.8g}"
    return f"{failure}: {reach}{', but jumps past it' if all_priced and low <= target <= high else ''}"
