"""How far the spot and the variance can wander before expiry, which is how far the grid must extend."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Heston

_LEAST_DEVIATION = 1e-7
_FARTHEST = 60.0


class Reach(NamedTuple):
    """Distances in the log of the spot are measured from the path of the forward."""

    down: float
    up: float
    """As seen by a payoff that grows with the spot."""
    certain: float
    """The spot is a martingale: whatever the variance does, it will not rise by more than this."""
    least_variance: float
    most_variance: float

    def stretched(self, factor: float) -> Reach:
        down, up, certain, least, most = self
        return Reach(down * factor, up * factor, certain * factor, least / factor, most * factor)


def reach_of(model: Heston, expiry: float, chance: float) -> Reach:
    """The region that a path leaves with at most about that chance."""
    rarity = -math.log(chance)
    # Doob's inequality for exp(p·X) bounds the chance of ever passing a by E[exp(p·X_T)]·exp(−p·a), at the best p.
    trials = 2.0 ** np.arange(-7.0, 3.0, 0.5) * math.sqrt(rarity) / deviation(model, 0.0, expiry)
    down, up = (
        float(np.min((_log_moments(model, powers, expiry) + rarity) / trials, initial=_FARTHEST))
        for powers in (-trials, 1 + trials)
    )
    # √v is close to a Gaussian process, with this deviation at expiry.
    noise = 0.5 * model.xi * math.sqrt(_memory(model.kappa, expiry))
    swing = math.sqrt(2 * rarity) * noise
    low, high = sorted((model.v0, model.theta))
    least = 0.5 * max(math.sqrt(low) - swing, 0.0) ** 2
    most = (math.sqrt(1.5 * high) + swing) ** 2
    return Reach(down, up, rarity, least, max(most, _LEAST_DEVIATION**2 / expiry))


def deviation(model: Heston, start: float, end: float) -> float:
    """The standard deviation of the log return between two times, roughly."""
    variance = model.total_variance(model.v0, end) - model.total_variance(model.v0, start)
    return max(math.sqrt(max(variance, 0.0)), _LEAST_DEVIATION)


def peak_width(model: Heston, start: float, end: float) -> float:
    """The finest scale in that return's density. Paths whose variance lingers near 0 make it far below `deviation`."""
    whole, span = deviation(model, start, end), end - start
    supply = (whole**2 / span + model.kappa * model.theta * span) * math.sqrt(1.2 - model.rho**2)
    return max(whole * supply / math.hypot(supply, model.xi * whole), 0.05 * whole)


def _memory(kappa: float, span: float) -> float:
    return -math.expm1(-kappa * span) / kappa if kappa * span > 1e-12 else span


def _log_moments(model: Heston, powers: np.ndarray, expiry: float) -> np.ndarray:
    """log E[(S_T/F)^p], which is infinite once the Riccati equation's solution has blown up."""
    beta = model.kappa - model.rho * model.xi * powers
    square = beta**2 - model.xi**2 * powers * (powers - 1)
    d = np.sqrt(np.abs(square)) + 1e-300
    with np.errstate(all="ignore"):
        monotone = np.where(beta >= 0, np.inf, np.log((beta - d) / (beta + d)))
        blow_up = np.where(square < 0, 2 * np.arctan2(d, -beta), monotone) / d
        constant, slope = model.exponents(-1j * powers, expiry)
        moments = (constant + slope * model.v0).real
    return np.where((blow_up > 1.05 * expiry) & np.isfinite(moments), moments, np.inf)
