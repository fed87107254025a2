"""The truncated domain: how far the spot and the variance can wander before expiry, and the scales of their law."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, SquareRootProcess

LEAST_DEVIATION = 1e-7
"""A spot that moves less than this, in logs, still gets a grid of this scale."""
_FARTHEST = 60.0
"""The domain's greatest extent in logs, for a law whose moments blow up."""


class Domain(NamedTuple):
    """The region that the grid must cover. Distances in the log of the spot are from the path of the forward."""

    down: float
    up: float
    """As seen by a payoff that grows with the spot."""
    martingale_bound: float
    """Whatever the variance does, the spot is a martingale, and so will not rise by more than this."""
    least_variance: float
    most_variance: float

    def widened(self, factor: float) -> Domain:
        down, up, bound, least, most = self
        return Domain(down * factor, up * factor, bound * factor, least / factor, most * factor)


def domain_of(process: SquareRootProcess, expiry: float, probability: float) -> Domain:
    """The region that a path leaves with at most about that probability."""
    exponent = -math.log(probability)
    # Doob's inequality for exp(p·X) bounds the chance of ever passing a by E[exp(p·X_T)]·exp(−p·a), at the best p.
    trials = 2.0 ** np.arange(-7.0, 3.0, 0.5) * math.sqrt(exponent) / deviation(process, 0.0, expiry)
    down, up = (
        float(np.min((_log_moments(process, powers, expiry) + exponent) / trials, initial=_FARTHEST))
        for powers in (-trials, 1 + trials)
    )
    # √v is close to a Gaussian process, whose variance at expiry is (xi/2)² times this.
    memory = -math.expm1(-process.kappa * expiry) / process.kappa if process.kappa * expiry > 1e-12 else expiry
    swing = math.sqrt(2 * exponent) * (0.5 * process.xi * math.sqrt(memory))
    # The factors leave room beyond v0 and theta even if xi is 0.
    least = 0.5 * max(math.sqrt(min(process.v0, process.theta)) - swing, 0.0) ** 2
    most = (math.sqrt(1.5 * max(process.v0, process.theta)) + swing) ** 2
    return Domain(down, up, exponent, least, max(most, LEAST_DEVIATION**2 / expiry))


def deviation(process: SquareRootProcess, start: float, end: float) -> float:
    """The standard deviation of the log return between two times, roughly."""
    variance = process.total_variance(process.v0, end) - process.total_variance(process.v0, start)
    return max(math.sqrt(max(variance, 0.0)), LEAST_DEVIATION)


def peak_width(process: SquareRootProcess, start: float, end: float) -> float:
    """The finest scale in that return's density, by an empirical rule.

    Paths whose variance lingers near 0 make it far below `deviation`: they do when the variance at the start, with
    what mean reversion supplies, is small beside its own noise.
    """
    whole = deviation(process, start, end)
    span = end - start
    supply = (whole**2 / span + process.kappa * process.theta * span) * math.sqrt(1.2 - process.rho**2)
    return max(whole * supply / math.hypot(supply, process.xi * whole), 0.05 * whole)


def _log_moments(process: SquareRootProcess, powers: Array, expiry: float) -> Array:
    """log E[(S_T/F)^p], which is taken as infinite from shortly before the Riccati equation's solution blows up."""
    beta = process.kappa - process.rho * process.xi * powers
    discriminant = beta**2 - process.xi**2 * powers * (powers - 1)
    d = np.sqrt(np.abs(discriminant)) + np.finfo(float).tiny
    with np.errstate(all="ignore"):
        monotone = np.where(beta >= 0, np.inf, np.log((beta - d) / (beta + d)))
        explosion_time = np.where(discriminant < 0, 2 * np.arctan2(d, -beta), monotone) / d
        constant, slope = process.exponents(-1j * powers, expiry)
        moments = (constant + slope * process.v0).real
    return np.where((explosion_time > 1.05 * expiry) & np.isfinite(moments), moments, np.inf)
