"""Implied values: solve for the one number written as `?`, so that the trade has the price given."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import attrs

from dslprice.analytics.roots import Objective, Residual, Root, Samples, extend, roots, scan
from dslprice.analytics.search_range import MOST_BREAKS, Filler, SearchRange, breaks, pieces, search_range, valid_values
from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import ParameterError
from dslprice.language.semantics.trade import ALL, AUTO, Trade, Unknown
from dslprice.language.semantics.trade_builder import with_value
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import price_trades
from dslprice.pricing.valuation import Valuation
from dslprice.prose import listed
from dslprice.registry.loading import Registry

_ROUNDING = 1e-14
"""No price is known more closely than this share of itself."""


class _Search(NamedTuple):
    """What a search priced and found, and the values at which the price may jump."""

    samples: Samples
    roots: list[Root]
    breaks: list[float]


def solve(trade: Trade, unknown: Unknown, options: Options, registry: Registry) -> Valuation:
    """The trade valued at the answer. With several answers that is the least, and the notes give them all."""
    name = unknown.parameter.name
    one_engine = search_options(trade, options)
    tried: list[Valuation] = []

    def fill(value: float) -> Trade | None:
        try:
            return with_value(trade, value, registry)
        except ParameterError:
            return None

    @cache
    def objective(value: float) -> Residual | None:
        if (filled := fill(value)) is None:
            return None
        tried.extend(price_trades([filled], one_engine, registry))
        if (best := tried[-1].best) is None or best.price is None:
            return None
        return Residual(best.price - unknown.price, max(best.error or 0.0, _ROUNDING * abs(unknown.price)))

    samples, found, jumps = _search(objective, fill, trade, unknown)
    if not samples:
        return Valuation(trade, problem=tried[-1].problem if tried else f"no value of {name} makes a valid trade")
    caveats = []
    if len(jumps) > MOST_BREAKS:
        many = f"the price may jump at more than {MOST_BREAKS} values of {name}"
        caveats.append(f"{many}, and answers beside the others may have been missed")
    if not found:
        return Valuation(trade, notes=(*trade.notes, *caveats), problem=_none_found(unknown, samples, tried))
    found.sort(key=lambda root: root.flat_to is not None)  # Single answers come before intervals.
    root = found[0]
    if root.flat_to is not None and {root.value, root.flat_to} == {min(samples), max(samples)}:
        return Valuation(trade, notes=trade.notes, problem=f"every {name} gives this price, so it decides nothing")

    answer = _answer(root, objective, jumps)
    (valuation,) = price_trades([with_value(trade, answer, registry)], options, registry)
    notes = list(_notes(name, found, samples))
    is_bounded = all(each.error is not None for each in tried[-3:] if each.best)  # The last prices gave the error.
    if not is_bounded:
        notes.append(f"{name} has no error bound, as the price has none")
    error = root.error + abs(answer - root.value) if is_bounded else None
    failures = {label: each.declined[label] for each in tried for label in each.failed if label not in valuation.failed}
    caveats += (f"during the search {label} {reason}" for label, reason in failures.items())
    return attrs.evolve(
        valuation, notes=(*notes, *caveats, *valuation.notes), solved={name: answer}, solved_error=error
    )


def search_options(trade: Trade, options: Options) -> Options:
    """The options under which the answer is sought: the first engine named or else `auto`, and the price alone."""
    choices = options.engines_for(trade)
    return Options(AUTO if choices == ALL else choices[:1], options.tol, options.seed, threads=options.threads)


def _search(objective: Objective, fill: Filler, trade: Trade, unknown: Unknown) -> _Search:
    """Scan the unknown's range, and find the roots. Negative amounts are tried only if no other answers."""

    def over(values: SearchRange) -> _Search:
        usual = valid_values(values.usual, unknown.guess_in(trade), fill)
        jumps = breaks(usual, fill) if unknown.is_time else []
        runs = list(pieces(usual, jumps[:MOST_BREAKS]))
        samples = {x: residual for run in runs for x in run if (residual := objective(x)) is not None}
        runs[-1] += extend(objective, samples, values.above)
        runs[0][:0] = reversed(extend(objective, samples, values.below))
        samples = dict(sorted(sample for run in runs for sample in scan(objective, run).items()))
        return _Search(samples, list(roots(objective, samples)), jumps)

    values = search_range(trade, unknown)
    result = over(values)
    may_be_negative = unknown.parameter.minimum < 0 and not unknown.parameter.positive and not unknown.is_time
    if not result.roots and may_be_negative and values.usual[0] == 0:
        return over(values.with_negatives())
    return result


def _answer(root: Root, objective: Objective, jumps: list[float]) -> float:
    """The root rounded, unless rounding carries it to an invalid value or across a jump in the price."""
    rounded = roundest(root.value, root.error)
    if (residual := objective(rounded)) is None:
        return root.value
    low, high = sorted((rounded, root.value))
    return root.value if residual.sign and any(low <= jump <= high for jump in jumps) else rounded


def roundest(value: float, error: float) -> float:
    """The roundest decimal within the error, and of no more than twelve digits."""
    error = max(error, 1e-11 * abs(value))
    if not error:
        return value
    places = -math.floor(math.log10(error))
    rounder = round(value, places - 1) + 0.0
    return rounder if abs(rounder - value) <= error else round(value, places) + 0.0


def _notes(name: str, found: list[Root], samples: Samples) -> Iterator[str]:
    """Notes on an answer that is not the only one."""
    if len(found) > 1:
        count = "two" if len(found) == 2 else len(found)
        values = listed(f"{name}={write_number(roundest(root.value, root.error))}" for root in found)
        yield f"{count} answers give this price: {values}; the first is shown"
    for root in found:
        if root.flat_to is not None:
            low, high = sorted((roundest(root.value, root.error), roundest(root.flat_to, root.error)))
            end = "upward" if root.flat_to == max(samples) else f"to {high:.6g}"
            yield f"no single answer: every {name} from {low:.6g} {end} gives this price"


def _none_found(unknown: Unknown, samples: Samples, tried: list[Valuation]) -> str:
    """The problem of a search with no root. It tells what the values tried gave, and never that no answer exists."""
    name, target = unknown.parameter.name, unknown.price
    places = 12 - math.ceil(math.log10(abs(target) or 1))  # Adding the target back leaves noise beyond these.
    prices = [round(target + residual.value, places) + 0.0 for residual in samples.values()]
    low, high = min(prices), max(prices)
    problem = (
        f"found no {name} from {min(samples):.6g} to {max(samples):.6g} that gives a price of {target:.12g}: "
        f"at the values tried the price runs from its least value, {low:.8g}, to its greatest value, {high:.8g}"
    )
    if unpriced := next((each.problem for each in tried if each.problem), None):
        return f"{problem}; some values could not be priced: {unpriced}"
    return f"{problem}, but jumps past it" if low <= target <= high else problem
