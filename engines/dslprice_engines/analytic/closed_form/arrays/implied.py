"""A European's implied volatility in three steps of Householder's method, on the logarithm of its price.

By put–call parity the time value is the price of the option that is out of the money. As a share of the lesser leg it
depends only on y = |log(F/K)| and the deviation s = σ√T, and rises from 0 to 1:

    c(s) = N(d₁) − eʸ N(d₂),    d₁ = s/2 − y/s,    d₂ = d₁ − s,    c′ = φ(d₁),    c″/c′ = d₁d₂/s.

As in Jäckel's method, the equation is transformed until it is nearly linear, and each step is of the fourth order. Here
log c is solved for below ½, and log(1 − c) above. Every row takes the same steps, so that the loops vectorise. The
bound comes from the residual at the answer, and so does not rest on their having converged.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.arrays.european import Options, present_values
from dslprice_engines.numerics.elementary import exp, log, normal_cdf, normal_pdf
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.numerics.rounded import UNIT

_STEPS = 3
_WINITZKI = 0.147
"""The constant a in erf(x)² ≈ 1 − exp(−x² (4/π + a x²)/(1 + a x²)), which can be inverted."""


@kernel
def price_range(options: Options) -> tuple[Array, Array, Array, Array]:
    """The prices at no volatility and at an infinite one, with a bound on the rounding of each."""
    count = len(options.side)
    least, least_error, greatest, greatest_error = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        asset, cash, _, logs = present_values(options, i)
        share = UNIT * (budget.PRESENT_VALUE_ROUNDINGS + logs)
        gain, rounding = options.side[i] * (asset - cash), share * (asset + cash)
        least[i] = gain if gain > 0.0 else 0.0
        least_error[i] = (0.0 if gain < -rounding else rounding) + budget.LEAST_TIME_VALUE * (asset + cash)
        greatest[i] = asset if options.side[i] > 0.0 else cash
        greatest_error[i] = share * greatest[i]
    return least, least_error, greatest, greatest_error


@kernel
def volatilities(options: Options, above: Array, below: Array, doubt: Array) -> tuple[Array, Array]:
    """The implied volatilities and their bounds, which are NaN where none is found.

    The quotes lie so far `above` the least price and `below` the greatest, the nearer to within `doubt`.
    """
    count = len(above)
    y, growth, s = np.empty(count), np.empty(count), np.empty(count)
    target = np.empty(count)  # c, or above ½ its distance from 1 as c − 1.
    for i in range(count):
        asset, cash, log_ratio, _ = present_values(options, i)
        lesser = asset if asset < cash else cash
        y[i] = abs(log_ratio)
        growth[i] = exp(y[i])
        target[i] = (above[i] if above[i] < below[i] else -below[i]) / lesser
        s[i] = _first_guess(y[i], growth[i], above[i] / lesser, below[i] / lesser)
    for _ in range(_STEPS):
        for i in range(count):
            s[i] = _step(s[i], y[i], growth[i], target[i])
    sigma, errors = np.empty(count), np.empty(count)
    for i in range(count):
        asset, cash, _, logs = present_values(options, i)
        d1, first, second = _legs(s[i], y[i], growth[i], target[i])
        density = normal_pdf(d1)
        # An error in y moves c by eʸ N(d₂) times as much, so it counts among the legs' roundings.
        legs = abs(first) + second + abs(target[i])
        in_legs = legs * (budget.ARRAY_LEG_ROUNDINGS + budget.ROUNDINGS_PER_LOG * logs)
        rounding = UNIT * (in_legs + budget.D_ROUNDINGS * density * (abs(d1) + s[i]))
        in_price = abs(first - second - target[i]) + rounding + doubt[i] / (asset if asset < cash else cash)
        error = budget.IMPLIED_SAFETY * (in_price / density + UNIT * s[i])
        is_bounded = (in_price < budget.IMPLIED_DOUBT * abs(target[i])) & (s[i] > 0.0)
        root = math.sqrt(options.expiry[i])
        sigma[i] = s[i] / root if is_bounded else math.nan
        errors[i] = error / root
    return sigma, errors


@inlined
def _first_guess(y: float, growth: float, c: float, complement: float) -> float:
    """The s at which N(d₁) = c (c + eʸ)/(2c + eʸ − 1), which is the answer at y = 0 and tends to it as c nears 1."""
    total = 2.0 * c + (growth - 1.0)
    delta, rest = c * ((c + growth) / total), complement * ((c + (growth - 1.0)) / total)
    square = (delta - rest) * (delta - rest)
    log_gap = square if square < 1e-8 else -log(4.0 * delta * rest)  # −log(1 − square), without cancelling.
    middle = 2.0 / (math.pi * _WINITZKI) - 0.5 * log_gap
    size = math.sqrt(2.0 * (log_gap / _WINITZKI) / (math.sqrt(middle * middle + log_gap / _WINITZKI) + middle))
    outer = size + math.sqrt(size * size + 2.0 * y)
    return outer if delta > rest else 2.0 * y / outer


@inlined
def _legs(s: float, y: float, growth: float, target: float) -> tuple[float, float, float]:
    """d₁, and the two terms whose difference is c, or c − 1 for a target below 0."""
    d1 = 0.5 * s - y / s
    sign = 1.0 if target > 0.0 else -1.0
    return d1, sign * normal_cdf(sign * d1), growth * normal_cdf(d1 - s)


@inlined
def _step(s: float, y: float, growth: float, target: float) -> float:
    """One step toward a root of f(s) = log(value / target)."""
    d1, first, second = _legs(s, y, growth, target)
    value = first - second
    slope = normal_pdf(d1) / value
    newton = -log(value / target) / slope
    bend = d1 * (d1 - s) / s
    ratio = y / (s * s)
    second_order = bend - slope  # f″/f′
    third_order = second_order * (second_order - slope) - 3.0 * ratio * ratio - 0.25  # f‴/f′
    denominator = 1.0 + newton * (second_order + third_order * newton / 6.0)
    return s + newton * (1.0 + 0.5 * second_order * newton) / denominator
