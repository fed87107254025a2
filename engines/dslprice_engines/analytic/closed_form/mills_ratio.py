"""Normal tails under huge weights, such as (B/S)^(2μ)·N(−z) at a tiny volatility.

Weight and tail would overflow and underflow apart. Together they are a moderate density times Mills' ratio,
M(z) = N(−z)/φ(z). So callers give `log_density` = `log_weight` − z²/2 as well, in a form that does not cancel.
"""

from __future__ import annotations

import math

from dslprice_engines.numerics.reals import ROOT_TWO_PI, Real, exp, normal_cdf, value_of

_FAR_TAIL = 16
"""From this z on, the tail is taken through Mills' ratio."""
_UPWARD_STABLE = 3
"""Below this z the recurrence is run upwards."""


def weighted_tail(log_weight: Real, z: Real, log_density: Real) -> Real:
    """e^log_weight · N(−z)."""
    return exp(log_weight) * normal_cdf(-z) if z < _FAR_TAIL else mills_terms(z, log_density, 1)[0]


def mills_terms(z: Real, log_density: Real, count: int) -> list[Real]:
    """The first Taylor coefficients in ε of M(z − ε), each times e^log_density / √(2π).

    They obey (n + 1)·c[n+1] = c[n−1] − z·c[n], which is stable upwards for a small z and downwards for a large one.
    """
    density = exp(log_density) / ROOT_TWO_PI
    if z < _UPWARD_STABLE:
        terms = [density, exp(log_density + 0.5 * z * z) * normal_cdf(-z)]
        for n in range(1, count):
            terms.append((terms[-2] - z * terms[-1]) / n)
        return terms[1:]
    if value_of(density) == 0:
        return [density] * count
    ratio: Real = 0.0
    ratios = []
    for n in range(int((math.sqrt(count) + 20 / value_of(z)) ** 2) + 10, 0, -1):  # Laplace's continued fraction.
        ratio = 1 / (z + n * ratio)
        ratios.append(ratio)
    terms = [density]
    for ratio in ratios[: -count - 1 : -1]:
        terms.append(terms[-1] * ratio)
    return terms[1:]


def power_series(coefficients: list[Real], x: Real) -> Real:
    """Σ coefficients[n]·xⁿ, by Horner's rule."""
    total: Real = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total
