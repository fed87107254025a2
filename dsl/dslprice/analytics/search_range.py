"""The values at which to price a trade, so as to bracket every answer for its unknown."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

from attrs import frozen

from dslprice.language import limits
from dslprice.language.semantics.joined import owner_of
from dslprice.language.semantics.trade import Trade, Unknown
from dslprice.language.semantics.values import PerAsset
from dslprice.models.abilities import HasLocalVariance, has_ability
from dslprice.models.assets import Assets
from dslprice.models.model import Model
from dslprice.timeline.times import times_in, times_of_trade

Filler = Callable[[float], Trade | None]
"""The trade with a value in its unknown's place, or `None` if that makes no valid trade."""

_VOLATILITIES = (0.0, 0.005, 0.02, 0.05, 0.1, 0.15, 0.22, 0.3, 0.45, 0.7, 1.0, 1.5, 2.5, 5.0)
_TIMES = (0.0, 1e-3, 0.01, 0.04, 0.1, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0, 7.0, 12.0, 20.0, 35.0, 60.0, 100.0)
_RATES = (-0.5, -0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.15, 0.25, 0.5, 1.0)
_BELOW = (1e-4, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 1 - 1e-6)
_SHARES = (0.0, *_BELOW, *(1 / share for share in reversed(_BELOW)))

_LARGEST_EXPONENT = 20.0
"""The search ends where σ√T or |r|T reaches this: prices have then long met their limits."""
_FAR_AMOUNTS = (1e2, 1e4, 1e6, 1e8)
"""Multiples of the largest usual amount."""
MOST_BREAKS = 100
"""The most jumps in the price that a search follows. Each costs four prices."""
_JUMP_WIDTH = 1e-7
"""The two sides of a break are priced this share away from it: far enough that the two times are not taken for one."""
_INSET = 0.02
"""A value this share of an interval inside a piece's end shows which way the price leaves that end."""


@frozen
class SearchRange:
    """The values tried first, and those tried one by one beyond either end while an answer may lie there."""

    usual: tuple[float, ...]
    above: tuple[float, ...] = ()
    below: tuple[float, ...] = ()

    def with_negatives(self) -> SearchRange:
        return SearchRange(_rising(*self.usual, *(-x for x in self.usual)), self.above, tuple(-x for x in self.above))


def search_range(trade: Trade, unknown: Unknown) -> SearchRange:
    """The values to try: dense where the answer is likely, and wide enough to show what prices can be reached."""
    parameter, expiry = unknown.parameter, trade.contract.expiry
    life = expiry if 0 < expiry < math.inf else 1.0
    model, name = owner_of(trade.model, parameter.name)
    if unknown.in_model and (plausible := model.plausible_values(name)):
        return SearchRange(plausible)
    if unknown.is_time:
        age = 0.0 if unknown.in_model else trade.age
        times = _rising(*(time for time in _TIMES if time < age), *(age + time for time in _TIMES))
        return SearchRange(times, _doublings(times[-1], limits.YEARS))
    if math.isfinite(span := parameter.maximum - parameter.minimum):
        return SearchRange(tuple(parameter.minimum + span * k / 10 for k in range(11)))
    if unknown.position:  # A quote acts for no longer than its maturity.
        life = min(life, times_in(unknown.written_in(trade))[unknown.position[0]] or life)
    if unknown.in_model and name == model.volatility:
        far = _doublings(_VOLATILITIES[-1], _LARGEST_EXPONENT / math.sqrt(life))
        unit = _volatility_unit(model, unknown.guess_in(trade))
        return SearchRange(tuple(unit * value for value in _VOLATILITIES), tuple(unit * value for value in far))
    is_cash = parameter.type == "amounts" or (name == "E" and not unknown.in_model)
    signed = parameter.minimum < 0 and not parameter.positive
    if signed and not is_cash and (unknown.in_model or trade.definition is None):
        farthest = _LARGEST_EXPONENT / life
        return SearchRange(_RATES, _doublings(_RATES[-1], farthest), _doublings(_RATES[0], -farthest))
    if unknown.in_model and name == model.spot_name:
        amounts = [value for key, value in trade.arguments if type(value) is float and value > 0 and key != "T"]
        scales = {*amounts[:2], *_levels_beside(trade, model)} or {trade.model.S}
    elif parameter.type == "weights" or (unknown.in_model and not is_cash):
        scales = {1.0}
    else:
        scales = {trade.model.S, 1.0} if trade.definition or "initial" in dict(trade.arguments) else {trade.model.S}
    usual = _rising(*(scale * share for scale in scales for share in _SHARES))
    return SearchRange(usual, tuple(usual[-1] * multiple for multiple in _FAR_AMOUNTS))


def _levels_beside(trade: Trade, asset: Model) -> list[float]:
    """Where one of several spots may lie: at its own levels in the contract, or at the highest other spot."""
    if type(trade.model) is not Assets:
        return []
    index = [each is asset for each in trade.model.as_written].index(True)
    own = (value[index] for _, value in trade.arguments if isinstance(value, PerAsset))
    return [trade.model.S, *(level for level in own if type(level) is float and level > 0)]


def _volatility_unit(model: Model, guess: float) -> float:
    """The unknown's value for each 1.00 of volatility at today's spot: S^(1 − beta) for CEV's sigma, and mostly 1."""
    variance = float(model.local_variance(model.S, 0.0)) if has_ability(model, HasLocalVariance) else 0.0
    return guess / math.sqrt(variance) if guess > 0 and variance > 0 else 1.0


def valid_values(values: tuple[float, ...], guess: float, fill: Filler) -> list[float]:
    """The values that make a trade, with the edges of validity between them. `guess` is known to make one."""
    validity = {value: fill(value) is not None for value in _rising(*values, guess)}
    found = {value for value in values if validity[value]}
    for low, high in pairwise(validity):
        if validity[low] != validity[high]:
            inside, outside = (low, high) if validity[low] else (high, low)
            edge = _last_valid(inside, outside, fill)
            found |= {inside, edge, edge + _INSET * (inside - edge)}
    return sorted(found) or [guess]


def _last_valid(inside: float, outside: float, fill: Filler) -> float:
    """The edge of validity between two values, by bisection."""
    width = _JUMP_WIDTH * abs(outside - inside)
    while abs(outside - inside) > width and (middle := (inside + outside) / 2) not in (inside, outside):
        inside, outside = (middle, outside) if fill(middle) else (inside, middle)
    return inside


def breaks(values: list[float], fill: Filler) -> list[float]:
    """The values of an unknown time at which a date that moves with it passes one that does not.

    There the price may jump or turn: as expiry passes a dividend, say. Dates move in proportion to the unknown,
    so two trades show each one's course. Those of the latest dates, such as expiry, come first.
    """
    if len(values) < 3:
        return []
    low, high = values[-2:]
    first, second = ([*times_of_trade(t.contract, t.model)] if t else [] for t in (fill(low), fill(high)))
    if len(first) != len(second):
        return []
    courses = set(zip(first, second, strict=True))
    fixed = sorted(before for before, after in courses if before == after)
    found: dict[str, float] = {}
    for before, after in sorted(((before, after) for before, after in courses if before != after), reverse=True):
        for date in fixed:
            value = low + (date - before) * (high - low) / (after - before)
            if values[0] < value * (1 - _JUMP_WIDTH) and value * (1 + _JUMP_WIDTH) < values[-1]:
                found.setdefault(f"{value:.9g}", value)
        if len(found) > MOST_BREAKS:
            break
    return list(found.values())


def pieces(values: list[float], cuts: list[float]) -> Iterator[list[float]]:
    """The values cut into rising runs over which the price is continuous, each reaching right up to its breaks."""
    if not cuts:
        yield values
        return
    starts = [values[0], *(cut * (1 + _JUMP_WIDTH) for cut in sorted(cuts))]
    ends = [*(cut * (1 - _JUMP_WIDTH) for cut in sorted(cuts)), values[-1]]
    for start, end in zip(starts, ends, strict=True):
        run = [start, *(value for value in values if start < value < end), end]
        yield list(_rising(*run, start + _INSET * (run[1] - start), end - _INSET * (end - run[-2])))


def _doublings(start: float, end: float) -> tuple[float, ...]:
    """Values that double from `start`, which is left out, as far as `end`."""
    count = math.ceil(math.log2(end / start))
    return (*(start * 2**k for k in range(1, count)), end) if count > 0 else ()


def _rising(*values: float) -> tuple[float, ...]:
    return tuple(sorted({value + 0.0 for value in values}))
