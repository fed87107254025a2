"""Random trades under Heston, with a strong correlation and a failed Feller condition."""

from __future__ import annotations

import math
import random
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from benchmarks.audit.case import Case

SPOT = 100.0


class Market(NamedTuple):
    """Heston's parameters, and an expiry."""

    S: float
    r: float
    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float
    T: float

    def __str__(self) -> str:
        *model, expiry = (f"{name}={value}" for name, value in self._asdict().items())
        return f"Heston({', '.join(model)}) {expiry}"


def bermudan_put(market: Market, strike: float, dates: int, points: int = 1024, cells: int = 80) -> float:
    """By a method that shares nothing with `adi`, and has no mixed derivative.

    The noise of y = log(spot) − rho·v/xi is independent of the variance's. So Strang's splitting alternates exact steps
    in y, by Fourier's transform on so many `points`, with exact steps of a matrix on so many `cells` in the variance.
    """
    spot, r, v0, kappa, theta, xi, rho, expiry = market
    step, usual = expiry / dates, math.sqrt(max(v0, theta))
    top = usual + 2.3 * xi * math.sqrt(-math.expm1(-kappa * expiry) / kappa)
    width = 0.7 * math.sqrt(v0)
    today = round(cells * math.asinh(1 / 0.7) / math.asinh(top / width))
    v = (width * np.sinh(np.arange(cells + 1) * math.asinh(1 / 0.7) / today)) ** 2
    generator = np.zeros((cells + 1, cells + 1))
    for j in range(cells + 1):
        near = np.arange(3) + min(max(j - 1, 0), cells - 2)
        _, slope, half_curvature = np.linalg.inv(np.vander(v[near] - v[j], increasing=True))
        generator[j, near] = kappa * (theta - v[j]) * slope + (xi**2 * v[j] * half_curvature if j < cells else 0)
    in_variance = linalg.expm(step * generator) * math.exp(-r * step)

    extent, v = 5 * usual * math.sqrt(expiry) + 0.1, v[:, None]
    y = np.linspace(-extent, extent, points, endpoint=False)
    u = 2 * np.pi * fft.rfftfreq(points, 2 * extent / points)
    drift = r - 0.5 * v - rho * kappa * (theta - v) / xi
    half_in_y = np.exp(0.5 * step * (1j * u * drift - 0.5 * (1 - rho**2) * v * u**2))
    window = 0.5 * special.erfc((np.abs(y) / extent - 0.92) / 0.02)  # The transform joins the two ends.
    values = payoff = window * np.maximum(strike - spot * np.exp(y + rho * (v - v0) / xi), 0)
    for _ in range(dates):
        moved = (in_variance @ (fft.rfft(values) * half_in_y).view(float)).view(complex)
        values = np.maximum(window * fft.irfft(moved * half_in_y), payoff)
    return float(values[today, points // 2])


def _market(dice: random.Random, correlations: list[float]) -> tuple[Market, float]:
    """One whose xi² is up to five times Feller's limit, and the deviation of its log return."""
    ranges = (0.01, 0.09), (0.015, 0.1), (0.5, 4), (0.02, 0.1), (1, 5), (0.2, 2.5)
    r, v0, kappa, theta, excess, expiry = (round(low * (high / low) ** dice.random(), 4) for low, high in ranges)
    xi = round(math.sqrt(2 * kappa * theta * excess), 3)
    market = Market(SPOT, r, v0, kappa, theta, xi, dice.choice(correlations), expiry)
    return market, math.sqrt(0.5 * (v0 + theta) * expiry)


def european(dice: random.Random) -> Case:
    """A call or a put, or a digital that pays the spot of today."""
    market, deviation = _market(dice, [sign * rho for sign in (-1, -1, 1) for rho in (0.9, 0.95, 0.99, 1)])
    words = dice.choice(["call", "put", f"digital call cash={SPOT}", f"digital put cash={SPOT}"])
    text = f"{words} E={SPOT * math.exp(dice.gauss(0, 0.6) * deviation):.2f} on {market}"
    return Case(text)


def american(dice: random.Random) -> Case:
    """A put beside its stopping boundary: it is worth at most 0.3 more than its exercise value."""
    while True:
        market, deviation = _market(dice, [-0.7, -0.8, -0.9, -0.95, -0.99, -1, 0.95])
        strike = round(SPOT * math.exp(dice.uniform(0, 1.5) * deviation), 2)
        if 0.003 < bermudan_put(market, strike, 100, points=256, cells=40) - (strike - SPOT) < 0.3:
            break
    coarse, middle, fine = (bermudan_put(market, strike, dates) for dates in (250, 500, 1000))
    by_cells = 4 / 3 * (bermudan_put(market, strike, 250, cells=160) - coarse)
    by_points = bermudan_put(market, strike, 250, points=2048) - coarse
    doubt = abs(2 * fine - 3 * middle + coarse) / 2 + abs(by_cells) / 4 + abs(by_points)
    return Case(f"american put E={strike} on {market}", {"price": (2 * fine - middle + by_cells + by_points, doubt)})
