"""Implied values: solve for the one number written as `?`, so that the trade has the price given."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import attrs

from dslprice.analytics.roots import Objective, Residual, Root, Samples, extend, roots, scan
from dslprice.analytics.search_range import MOST_BREAKS, Filler, SearchRange, breaks, pieces, search_range, valid_values
from dslprice.contracts.notation import write_number
from dslprice.contracts.parameters import ParameterError
from dslprice.language.semantics.trade import ALL, AUTO, Trade, Unknown
from dslprice.language.semantics.trade_builder import with_value
from dslprice.models.gbm import GBM
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import price_trades
from dslprice.pricing.valuation import Valuation
from dslprice.prose import listed
from dslprice.registry.loading import Registry

_ROUNDING = 1e-14
"""No price is known more closely than this share of itself."""
_BELOW_INTRINSIC = "below intrinsic value"
_PLAIN_WORDS = frozenset({"call", "put", "american", "european"})
_FLAWS = {
    "no quote": "the row has no price, bid or ask",
    "no bid": "only an ask is quoted",
    "no ask": "only a bid is quoted",
    "crossed": "the bid is above the ask",
}


class _Search(NamedTuple):
    """What a search priced and found, and the values at which the price may jump."""

    samples: Samples
    roots: list[Root]
    breaks: list[float]


Answer = tuple[float, float | None]
"""A value of the unknown, and the bound on its error."""


class Known(NamedTuple):
    """What a faster method has found for a trade already: its valuation, and the answers at its quote's two sides."""

    valuation: Valuation | None = None
    bid: Answer | None = None
    ask: Answer | None = None


class _Solver:
    """Solves one trade for any target. Each value is priced once, so a bid and an ask reuse the middle's scan."""

    def __init__(self, trade: Trade, unknown: Unknown, options: Options, registry: Registry) -> None:
        self.trade = trade
        self.unknown = unknown
        self.options = options
        self.registry = registry
        self._one_engine = search_options(trade, options)
        self._priced: dict[float, Valuation | None] = {}

    @property
    def tried(self) -> list[Valuation]:
        return [valuation for valuation in self._priced.values() if valuation is not None]

    def fill(self, value: float) -> Trade | None:
        try:
            return with_value(self.trade, value, self.registry)
        except ParameterError:
            return None

    def residual(self, value: float, target: float) -> Residual | None:
        if value not in self._priced:
            filled = self.fill(value)
            self._priced[value] = None if filled is None else price_trades([filled], self._one_engine, self.registry)[0]
        valuation = self._priced[value]
        if valuation is None or (best := valuation.best) is None or best.price is None:
            return None
        return Residual(best.price - target, max(best.error or 0.0, _ROUNDING * abs(target)))

    def answer(self, root: Root, objective: Objective, jumps: list[float]) -> Answer:
        """The root rounded, and the bound on its error if the prices have one."""
        answer = _answer(root, objective, jumps)
        is_bounded = all(each.error is not None for each in self.tried[-3:] if each.best)  # The last gave the error.
        return answer, root.error + abs(answer - root.value) if is_bounded else None

    def floor_above(self, target: float) -> float | None:
        """A call's or a put's price at no volatility, if the target is below it. Its price only rises from there."""
        if not _is_plain_volatility(self.trade, self.unknown):
            return None
        residual = self.residual(0.0, target)
        return target + residual.value if residual is not None and residual.sign > 0 else None

    def at_side(self, target: float | None, known: Answer | None) -> tuple[dict[str, float], float | None]:
        """The least single answer at a bid or an ask, with its error; nothing if there is none."""
        if known is not None:
            return {self.unknown.parameter.name: known[0]}, known[1]
        if target is not None and self.floor_above(target) is None:
            objective = partial(self.residual, target=target)
            _, found, jumps = _search(objective, self.fill, self.trade, self.unknown)
            if root := next((root for root in found if root.flat_to is None), None):
                answer, error = self.answer(root, objective, jumps)
                return {self.unknown.parameter.name: answer}, error
        return {}, None

    def valuation(self) -> Valuation:
        """The trade valued at the answer for its own price."""
        trade, unknown = self.trade, self.unknown
        name = unknown.parameter.name
        objective = partial(self.residual, target=unknown.price)
        samples, found, jumps = _search(objective, self.fill, trade, unknown)
        if not samples:
            tried = self.tried
            return Valuation(trade, problem=tried[-1].problem if tried else f"no value of {name} makes a valid trade")
        caveats = []
        if len(jumps) > MOST_BREAKS:
            many = f"the price may jump at more than {MOST_BREAKS} values of {name}"
            caveats.append(f"{many}, and answers beside the others may have been missed")
        if not found:
            problem = _none_found(unknown, samples, self.tried)
            reason = _reason(trade, unknown, samples)
            if trade.quote is not None:
                problem = f"{reason}: {problem}"
            return Valuation(trade, notes=(*trade.notes, *caveats), problem=problem, no_answer=reason)
        found.sort(key=lambda root: root.flat_to is not None)  # Single answers come before intervals.
        root = found[0]
        if root.flat_to is not None and {root.value, root.flat_to} == {min(samples), max(samples)}:
            problem = f"every {name} gives this price, so it decides nothing"
            return Valuation(trade, notes=trade.notes, problem=problem, no_answer="undetermined")

        answer, error = self.answer(root, objective, jumps)
        (valuation,) = price_trades([with_value(trade, answer, self.registry)], self.options, self.registry)
        notes = list(_notes(name, found, samples))
        if error is None:
            notes.append(f"{name} has no error bound, as the price has none")
        failures = {label: each.declined[label] for each in self.tried for label in each.failed}
        caveats += (
            f"during the search {label} {why}" for label, why in failures.items() if label not in valuation.failed
        )
        return attrs.evolve(
            valuation, notes=(*notes, *caveats, *valuation.notes), solved={name: answer}, solved_error=error
        )


def solve(
    trade: Trade, unknown: Unknown, options: Options, registry: Registry, known: Known | None = None
) -> Valuation:
    """The trade valued at the answer. With several answers that is the least, and the notes give them all.

    A trade whose price is the middle of a quote also gets the answers at its bid and at its ask.
    """
    solver = _Solver(trade, unknown, options, registry)
    known = known or Known()
    if (quote := trade.quote) is None:
        return known.valuation or solver.valuation()
    if flaw := quote.flaw:
        problem = f"{flaw}: {_FLAWS[flaw]}, so there is no middle for {unknown.parameter.name}=? to give"
        valuation = Valuation(trade, notes=trade.notes, problem=problem, no_answer=flaw)
    elif known.valuation is None and (floor := solver.floor_above(unknown.price)) is not None:
        problem = f"{_BELOW_INTRINSIC}: the quote is {unknown.price:.12g}, but sigma=0 already gives {floor:.8g}"
        valuation = Valuation(trade, notes=trade.notes, problem=problem, no_answer=_BELOW_INTRINSIC)
    else:
        valuation = known.valuation or solver.valuation()
    if quote.bid is None and quote.ask is None:
        return valuation
    bid, bid_error = solver.at_side(quote.bid, known.bid)
    ask, ask_error = solver.at_side(quote.ask, known.ask)
    return attrs.evolve(
        valuation, solved_bid=bid, solved_bid_error=bid_error, solved_ask=ask, solved_ask_error=ask_error
    )


def search_options(trade: Trade, options: Options) -> Options:
    """The options under which the answer is sought: the first engine named or else `auto`, and the price alone."""
    choices = options.engines_for(trade)
    return Options(AUTO if choices == ALL else choices[:1], options.tol, options.seed, threads=options.threads)


def _is_plain_volatility(trade: Trade, unknown: Unknown) -> bool:
    """Whether the unknown is the one volatility of a plain call or put."""
    is_volatility = unknown.in_model and unknown.parameter.name == "sigma" and not unknown.position
    return is_volatility and isinstance(trade.model, GBM) and _PLAIN_WORDS.issuperset(trade.words)


def _reason(trade: Trade, unknown: Unknown, samples: Samples) -> str:
    """Why no value gives the price, in a few words."""
    if all(residual.value > 0 for residual in samples.values()):
        return _BELOW_INTRINSIC if _is_plain_volatility(trade, unknown) else "below every price found"
    if all(residual.value < 0 for residual in samples.values()):
        return "above every price found"
    return "in a jump of the price"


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
