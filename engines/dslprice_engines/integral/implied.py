"""The implied volatilities of many American puts of unit strike, on the fixed schemes.

The search starts from the European's implied volatility, which is an upper bound, and goes on by the secant method
within a bracket. It works on the square root of the value above the payoff, which smooth pasting makes nearly linear
in σ. Each price starts from the last one's boundary. The bound does not rest on the search: on either side of the
answer a volatility is priced whose bounded price lies wholly on that side of the quote, and the price rises with σ.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.fixed_collocation import MOST_NODES, Workspace, put_problem
from dslprice_engines.integral.problem import Problem
from dslprice_engines.integral.puts import Price, is_european, price_on, put_in, start, suits_schemes
from dslprice_engines.integral.schemes import SCHEMES
from dslprice_engines.integral.valuation import european
from dslprice_engines.numerics.jit import inlined, kernel

_MOST_STEPS = 40
_MOST_FACTOR = 2.0
"""One step may multiply or divide the volatility by no more than this."""
_GREATEST_START = 4.0
"""The σ√T to start from if the quote is too high for a European."""
_SEARCH_SHARE = 0.02
"""The search ends when it is this share of the tolerance from the quote."""
_FIRST_WIDTH = 1.5
"""The first volatilities tried for the bound lie this many times the price's doubt over vega from the answer."""
_MOST_WIDENINGS = 12


@kernel
def volatilities(puts: Array, quotes: Array, time_values: Array, tolerances: Array, work: Workspace) -> Array:
    """By put: the implied volatility and its bound, and the price there and its bound. All are NaN if none is found.

    `puts` has the rows of `put_in`, whose volatilities are not used. A quote is `time_values` above the price at σ = 0.
    """
    results = np.full((len(puts), 4), math.nan)
    distances, scratch = np.empty(MOST_NODES), np.empty(MOST_NODES)
    for i in range(len(puts)):
        p, quote = put_in(puts[i]), quotes[i]
        if not time_values[i] > 0.0:
            continue
        tolerance = min(tolerances[i], error_budget.TIME_VALUE_SHARE * time_values[i])
        sigma, vega = _european_volatility(p, quote)
        p = _at(p, sigma)
        for number in range(len(SCHEMES)):
            start(p, number, distances, work)
            p, vega = _search(p, quote, vega, _SEARCH_SHARE * tolerance, number, distances, work)
            price = price_on(p, number, distances, work, np.True_)
            if price.error <= tolerance or not suits_schemes(p):
                break
        if not suits_schemes(p):
            continue
        width = _FIRST_WIDTH * (abs(price.value - quote) + price.error) / vega
        below = _width_to_clear(p, quote, -width, number, distances, scratch, work)
        above = _width_to_clear(p, quote, width, number, distances, scratch, work)
        if below + above < math.inf:
            results[i, 0], results[i, 1], results[i, 2], results[i, 3] = p.sigma, max(below, above), price[0], price[1]
    return results


@inlined
def _at(p: Problem, sigma: float) -> Problem:
    return put_problem(p.spot, p.r, p.D, sigma, p.expiry)


@kernel
def _european_volatility(p: Problem, quote: float) -> tuple[float, float]:
    """Roughly the volatility at which the European put is worth the quote, and its vega there.

    It is Newton's method on the log of the time value, which is the price of the option that is out of the money.
    """
    x, root = math.log(p.spot), math.sqrt(p.expiry)
    gain = math.exp(-p.r * p.expiry) - p.spot * math.exp(-p.D * p.expiry)
    target = quote - max(gain, 0.0)
    sigma = (2.5 * target + 0.6 * abs(x + (p.r - p.D) * p.expiry)) / root
    vega = math.nan
    for _ in range(_MOST_STEPS):
        option = european(_at(p, sigma), 1.0 if gain > 0.0 else -1.0, x, p.expiry)
        vega = sigma * p.expiry * option.cash_gamma
        step = math.log(target / option.value) * option.value / vega
        sigma = min(max(sigma + step, sigma / _MOST_FACTOR), sigma * _MOST_FACTOR)
        if sigma * root > _GREATEST_START and not is_european(p):
            return _GREATEST_START / root, vega
        if not abs(step) > 1e-3 * sigma:
            break
    return sigma, vega


@kernel
def _search(
    p: Problem, quote: float, vega: float, accuracy: float, number: int, distances: Array, work: Workspace
) -> tuple[Problem, float]:
    """The put at the volatility that gives the quote on scheme `number`, and its vega, from guesses at both."""
    payoff = 0.0 if is_european(p) else max(1.0 - p.spot, 0.0)
    target = math.sqrt(quote - payoff)
    slope = 0.5 * vega / target
    low, high = 0.0, math.inf
    last_sigma, last_miss = math.nan, math.nan
    for _ in range(_MOST_STEPS):
        price = price_on(p, number, distances, work, np.False_)
        miss = _root_of_excess(p, price, payoff) - target
        secant = (miss - last_miss) / (p.sigma - last_sigma)
        slope = secant if secant > 0.0 else slope
        low, high = (low, p.sigma) if miss > 0.0 else (p.sigma, high)
        sigma = min(max(p.sigma - miss / slope, p.sigma / _MOST_FACTOR), p.sigma * _MOST_FACTOR)
        if not low <= sigma <= high:
            sigma = 0.5 * (low + high)
        # The secant's next miss is about this one times its ratio to the last, or less.
        expected = abs(miss) * (abs(miss / last_miss) if abs(miss) < abs(last_miss) else 1.0)
        last_sigma, last_miss = p.sigma, miss
        _move(distances, sigma / p.sigma, distances)
        p = _at(p, sigma)
        if not 2.0 * target * expected > accuracy or sigma == last_sigma:
            break
    return p, 2.0 * target * slope


@inlined
def _root_of_excess(p: Problem, price: Price, payoff: float) -> float:
    """√(value − payoff), continued below the boundary along its tangent, so that the search has a slope there."""
    if price.margin <= 0.0:
        return math.sqrt(p.r - p.D * p.spot) * price.margin / p.sigma
    return math.sqrt(max(price.value - payoff, 0.0))


@inlined
def _move(distances: Array, ratio: float, moved: Array) -> None:
    """A start for the boundary at `ratio` times the volatility. Distances grow a little faster than σ."""
    factor = ratio * math.sqrt(math.sqrt(ratio))
    for j in range(MOST_NODES):
        moved[j] = distances[j] * factor


@kernel
def _width_to_clear(
    p: Problem, quote: float, width: float, number: int, distances: Array, scratch: Array, work: Workspace
) -> float:
    """How far σ must move, in the direction of `width`, for the price to be surely past the quote; or infinity."""
    for _ in range(_MOST_WIDENINGS):
        if p.sigma + width <= 0.0:  # The quote is known to be above the price at σ = 0.
            return p.sigma
        moved = _at(p, p.sigma + width)
        if suits_schemes(moved):
            _move(distances, moved.sigma / p.sigma, scratch)
            price = price_on(moved, number, scratch, work, np.True_)
            if math.copysign(1.0, width) * (price.value - quote) > price.error:
                return abs(width)
        width *= 2.0
    return math.inf
