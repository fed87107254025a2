"""True values under a local volatility, by methods that share nothing with the grids."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_banded
from scipy.stats import gamma, ncx2

LATTICE = 1e-3
"""For `by_resolvent`, strikes, barriers and the volatility's jumps lie multiples of this from the spot, in logs."""


class Cev(NamedTuple):
    """dS = (r − D) S dt + sigma S^beta dW, absorbed at 0, for beta other than 1."""

    S: float
    r: float
    D: float
    sigma: float
    beta: float
    T: float

    def _scaled(self, level: float, time: float) -> float:
        """A level at some time, as the squared Bessel process that drives the spot has it, over that one's clock."""
        power, drift = 2 * (1 - self.beta), self.r - self.D
        clock = -math.expm1(-drift * power * self.T) / (drift * power) if drift else self.T
        return (level * math.exp(-drift * time)) ** power / ((self.sigma * (1 - self.beta)) ** 2 * clock)

    def chances_above(self, strike: float) -> tuple[float, float]:
        """P(S_T > K), and E[S_T; S_T > K] over the forward. For beta > 1 the whole mean is below the forward."""
        x, y, degrees = self._scaled(self.S, 0.0), self._scaled(strike, self.T), 1 / abs(1 - self.beta)
        if self.beta < 1:
            return ncx2.cdf(x, degrees, y), ncx2.sf(y, degrees + 2, x)
        return ncx2.cdf(y, degrees + 2, x), ncx2.sf(x, degrees, y) - gamma.sf(x / 2, degrees / 2)

    def absorbed(self) -> float:
        """P(S_T = 0), for beta < 1."""
        return gamma.sf(self._scaled(self.S, 0.0) / 2, 0.5 / (1 - self.beta))

    def european(self, side: int, strike: float) -> float:
        chance, share = self.chances_above(strike)
        if side < 0:
            mean = 1.0 if self.beta < 1 else gamma.cdf(self._scaled(self.S, 0.0) / 2, 0.5 / (self.beta - 1))
            chance, share = chance - 1, share - mean
        return self.S * math.exp(-self.D * self.T) * share - strike * math.exp(-self.r * self.T) * chance


class Homogeneous(NamedTuple):
    """A European claim on a spot of 100 whose volatility depends on the spot alone. It is 0 past either end."""

    sigma: Callable[[Any], Any]
    r: float
    D: float
    T: float
    payoff: Callable[[Any], Any]
    low: float
    high: float
    """The logs of the ends over the spot."""


def by_resolvent(claim: Homogeneous) -> tuple[float, float]:
    """The value and its error: Laplace's transform in time, on an even grid so fine that nothing hides in it."""
    coarse, fine, other_contour = _inverted(claim, 2, 20), _inverted(claim, 4, 20), _inverted(claim, 2, 16)
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 3 + abs(other_contour - coarse) + 3e-7


def _inverted(claim: Homogeneous, cuts: int, terms: int) -> float:
    """Talbot's inversion on a fixed contour, with `cuts` cells in each `LATTICE`."""
    h, first = LATTICE / cuts, round(claim.low / LATTICE) * cuts
    spots = 100 * np.exp(h * np.arange(first + 1, round(claim.high / LATTICE) * cuts))
    sides = spots * math.exp(-h / 3), spots * math.exp(h / 3)
    slowness = sum(claim.sigma(side) ** -2.0 for side in sides)  # 2/σ², and below its product with the payoff.
    source = sum(claim.sigma(side) ** -2.0 * claim.payoff(side) for side in sides)
    drift = ((claim.r - claim.D) * slowness - 1) / (2 * h)
    scale = 2 * terms / (5 * claim.T)
    angles = np.arange(1, terms) * math.pi / terms
    cotangents = 1 / np.tan(angles)
    points = np.append(scale, scale * angles * (cotangents + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents)) * np.exp(points * claim.T)
    total = 0.0
    for point, weight in zip(points, weights, strict=True):
        bands = np.array([np.roll(-(h**-2) - drift, 1), 2 / h**2 + point * slowness, np.roll(drift - h**-2, -1)])
        values = solve_banded((1, 1), bands, source + 0j)
        padded = np.pad(values, 1)  # One step of iterative refinement, since 2/h² rounds away the diagonal's digits.
        bends = np.diff(padded, 2) / h**2 + drift * (padded[2:] - padded[:-2])
        values += solve_banded((1, 1), bands, source + bends - point * slowness * values)
        total += (weight * values[-first - 1]).real
    return math.exp(-claim.r * claim.T) * scale / terms * total
