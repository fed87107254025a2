"""Europeans and digitals under a constant elasticity of variance, by the noncentral chi-square distribution.

The forward follows dF = σ F^β dW on a clock that takes in the rates, so curves and r = D need no care. A power of it is
a squared Bessel process. Below β = 1 that is absorbed at 0. Above 1 the forward is a strict local martingale, whose
mean falls short of F: a call is its payoff's true expectation, and so is cheaper than parity says.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.special import exprel
from scipy.stats import chi2, ncx2

from dslprice.plugin import Array, Declined, Estimate, HasConstantElasticity, normal_cdf, shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.numerics.refinement import Bounded
from dslprice_engines.numerics.rounded import UNIT

Option = shapes.European | shapes.Digital

_NODES = budget.LEAST_CEV_SKEW * np.arange(-3.0, 4.0)
"""The skews through which the price is interpolated, where the chi-square's arguments would be too large."""


def estimate(option: Option, model: HasConstantElasticity) -> Estimate:
    sigma, beta = model.constant_elasticity()
    growth = model.growth(0.0, option.expiry)
    forward = model.S * growth
    deviation = sigma * math.pow(forward, beta - 1) * math.sqrt(_clock(model, 1 - beta, option.expiry))
    moneyness = option.strike / forward
    value, error = _expectation(option, moneyness, deviation, (1 - beta) * deviation)

    # The inputs' own rounding moves the strike against the forward, and the deviation.
    logs = 1 + abs(math.log(growth))
    in_deviation = (1 + abs(1 - beta)) * (logs + abs(math.log(forward)))
    if isinstance(option, shapes.Digital):
        unit = option.cash
        near = abs(moneyness - 1) <= budget.LARGEST_D * deviation + budget.CEV_INPUT_ROUNDINGS * UNIT * logs
        sensitivity = in_deviation + (logs / max(deviation, UNIT) if near else logs)
    else:
        unit = forward
        sensitivity = logs * (1 + value) + in_deviation * min(deviation, 1.0)
    error += budget.CEV_INPUT_ROUNDINGS * UNIT * sensitivity
    if not error <= budget.LOST_CEV_DIGITS * max(value, 1.0):
        raise Declined("the noncentral chi-square formula loses its digits at these inputs")
    unit *= model.discount(0.0, option.expiry)
    if not math.isfinite(unit):
        raise OverflowError
    return Estimate("exact", unit * max(value, 0.0), abs(unit) * error, {"formula": "noncentral chi-square"})


def _clock(model: HasConstantElasticity, power: float, expiry: float) -> float:
    """∫ growth(t, T)^(2·power) dt up to the expiry."""
    total = 0.0
    for start, end in pairwise([0.0, *(time for time in model.breaks() if time < expiry), expiry]):
        rate, dividend_yield = model.forward_rates(start)
        mean = float(exprel(2 * power * (rate - dividend_yield) * (end - start)))
        total += math.pow(model.growth(end, expiry), 2 * power) * mean * (end - start)
    return total


def _expectation(option: Option, strike: float, deviation: float, skew: float) -> Bounded:
    """Of the payoff, for a forward of 1 whose local volatility there gives this deviation. `skew` is (1 − β) times it.

    The price is smooth through a skew of 0, where it is Black's, though the chi-square's arguments grow as 1/skew².
    """
    if deviation < UNIT**2:
        gain = option.side * (1 - strike)
        return Bounded(float(gain > 0) if isinstance(option, shapes.Digital) else max(gain, 0.0), deviation)
    if skew == 0 or abs(skew) >= budget.LEAST_CEV_SKEW:
        return _by_formula(option, strike, deviation, skew)
    values, errors = np.transpose([_by_formula(option, strike, deviation, node) for node in _NODES.tolist()])
    value = _interpolated(_NODES, values, skew)
    change = abs(value - _interpolated(_NODES[1:-1], values[1:-1], skew))
    return Bounded(value, change + budget.INTERPOLATED_ROUNDING * float(errors.max()))


def _interpolated(nodes: Array, values: Array, point: float) -> float:
    return float(np.polynomial.Chebyshev.fit(nodes, values, nodes.size - 1)(point))


def _by_formula(option: Option, strike: float, deviation: float, skew: float) -> Bounded:
    side = option.side
    if skew == 0:
        d2 = -math.log(strike) / deviation - 0.5 * deviation
        probability, asset, size = normal_cdf(side * d2), normal_cdf(side * (d2 + deviation)), 1.0
    else:
        probability, asset = _legs(side, strike, deviation, skew)
        size = 1 + (1 + deviation) / abs(skew)
    rounding = UNIT * budget.CHI_SQUARE_ROUNDINGS * size
    if isinstance(option, shapes.Digital):
        return Bounded(probability, rounding)
    return Bounded(side * (asset - strike * probability), rounding * (1 + strike * probability))


def _legs(side: int, strike: float, deviation: float, skew: float) -> tuple[float, float]:
    """The probability of exercise, and the mean of the forward at expiry on those paths."""
    degrees = deviation / abs(skew)
    x = skew**-2
    # Past this, a probability is 0 or 1 to within underflow.
    remote = (math.sqrt(x + degrees + 2) + budget.LARGEST_D) ** 2
    y = math.exp(min(math.log(x) + 2 * skew / deviation * math.log(strike), math.log(remote)))
    same, other = (ncx2.cdf, ncx2.sf) if side > 0 else (ncx2.sf, ncx2.cdf)
    if skew > 0:
        return float(same(x, degrees, y)), float(other(y, degrees + 2, x))
    mean = chi2.cdf(x, degrees)
    below_strike = ncx2.cdf(x, degrees, y)
    return float(same(y, degrees + 2, x)), float(mean - below_strike if side > 0 else below_strike)
