"""Andersen's quadratic-exponential (QE) step of Heston's variance, and its martingale correction.

The next variance has the exact conditional `mean`, and the exact conditional variance xi²·`spread`. With
ψ = xi²·spread/mean², it is a scaled square of a shifted normal while ψ ≤ 1.5, and otherwise either 0 or exponential.
Andersen's formulas divide by xi. Here they are written for the shock (next variance − mean)/xi, and with c = 1/b in
place of his b, which keeps them exact down to xi = 0.
"""

from __future__ import annotations

import math

from dslprice_engines.numerics.elementary import log, normal_cdf
from dslprice_engines.numerics.jit import inlined

_SWITCH = 1.5


@inlined
def _match_moments(mean: float, spread: float, xi: float) -> tuple[float, float, float]:
    """ψ, and the g and c for which the quadratic branch's shock is g·(2z + c·(z² − 1))."""
    inverse_mean = 1.0 / (mean + 1e-150)
    psi = xi * xi * spread * inverse_mean * inverse_mean
    room = 2.0 - (psi if psi < _SWITCH else _SWITCH)
    root = math.sqrt(2.0 * room)
    size = math.sqrt(spread / (room + root))
    return psi, size * 0.5 * root, xi * size * inverse_mean  # 1/(1 + c²) is ½√(2(2 − ψ)).


@inlined
def variance_shock(mean: float, spread: float, z: float, xi: float) -> float:
    """(next variance − mean)/xi, rising with the normal draw z."""
    psi, g, c = _match_moments(mean, spread, xi)
    odds = 0.5 * (psi + 1.0)  # One over the probability that the next variance is above 0.
    exponential = -log(odds * normal_cdf(-z))
    beyond = mean * (odds * (exponential if exponential > 0.0 else 0.0) - 1.0) / xi
    return g * (2.0 * z + c * (z * z - 1.0)) if psi <= _SWITCH else beyond


@inlined
def martingale_correction(mean: float, spread: float, loading: float, xi: float) -> float:
    """ln E[exp(loading · shock)]."""
    psi, g, c = _match_moments(mean, spread, xi)
    quadratic = psi <= _SWITCH
    pull = loading * g * c if quadratic else loading * mean / xi
    inverse = 1.0 / (1.0 - pull * (2.0 if quadratic else 0.5 * (psi + 1.0)))
    logarithm = log(inverse if quadratic else 1.0 + pull * inverse)
    return (0.5 * logarithm + 2.0 * (loading * g) ** 2 * inverse if quadratic else logarithm) - pull
