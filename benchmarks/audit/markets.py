"""The audit's own description of a market: its text in the language, and the law of the spot's log over a period."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from attrs import frozen
from scipy import special, stats

Curve = Mapping[float, float]
"""Quotes by maturity, with constant forwards between them and past the last."""


def _integral(curve: Curve, start: float, end: float, power: int = 1) -> float:
    times, totals = [0.0, *curve], [0.0, *(time * quote**power for time, quote in curve.items())]
    forwards = np.diff(totals) / np.diff(times)
    return float(forwards @ np.diff(np.clip([-math.inf, *times[1:-1], math.inf], start, end)))


def _written(curve: Curve) -> str:
    return str(dict(curve)).replace("{", "[").replace("}", "]")


def _normal(gap: Any, variance: Any) -> Any:
    return np.exp(-0.5 / variance * gap**2) / np.sqrt(2 * math.pi * variance)


@frozen(kw_only=True)
class Lognormal:
    """GBM, with curves and cash dividends."""

    S: float
    r: Curve
    D: Curve
    sigma: Curve
    dividends: Curve = {}  # noqa: RUF008

    def __str__(self) -> str:
        return self.written("GBM", f"sigma={self.quote(self.sigma)}")

    @staticmethod
    def quote(curve: Curve) -> Any:
        return _written(curve) if len(curve) > 1 else next(iter(curve.values()))

    def written(self, model: str, rest: str) -> str:
        dividends = f", dividends={_written(self.dividends)}" if self.dividends else ""
        return f"{model}(S={self.S}, r={self.quote(self.r)}, D={self.quote(self.D)}, {rest}{dividends})"

    def dates(self) -> list[float]:
        """Where a forward changes or a dividend falls."""
        return [*self.dividends, *(time for curve in (self.r, self.D, self.sigma) for time in list(curve)[:-1])]

    def interest(self, start: float, end: float) -> float:
        return _integral(self.r, start, end)

    def carry(self, start: float, end: float) -> float:
        return self.interest(start, end) - _integral(self.D, start, end)

    def variance(self, start: float, end: float) -> float:
        return _integral(self.sigma, start, end, 2)

    def finest(self, start: float, end: float) -> float:
        """The deviation of the narrowest part of a period's law."""
        return math.sqrt(self.variance(start, end))

    def extent(self, time: float) -> tuple[float, float]:
        """How far below and above today's the log of the spot can be."""
        deviation = math.sqrt(self.variance(0, time))
        extent = 7.5 * deviation + deviation**2 + abs(self.carry(0, time))
        paid = sum(cash for date, cash in self.dividends.items() if date <= time) / self.S
        return min(-math.log(max(math.exp(-extent) - paid, 1e-9)), extent + 8), extent

    def densities(self, start: float, end: float, x: Any, y: Any, regime: int) -> Iterator[tuple[int, Any]]:
        """Of a move of the log from `x` to `y`, for each regime that the market may then be in."""
        variance = self.variance(start, end)
        yield 0, _normal(y - x - self.carry(start, end) + variance / 2, variance)


@frozen(kw_only=True)
class SteadyHeston(Lognormal):
    """Heston with a constant variance, which gives `adi` a true value."""

    def __str__(self) -> str:
        variance = self.quote(self.sigma) ** 2
        return self.written("Heston", f"v0={variance}, kappa=1, theta={variance}, xi=0, rho=-0.5")


@frozen(kw_only=True)
class Merton(Lognormal):
    intensity: float
    jump_mean: float
    jump_vol: float

    def __str__(self) -> str:
        jumps = f"intensity={self.intensity}, jump_mean={self.jump_mean}, jump_vol={self.jump_vol}"
        return self.written("Merton", f"sigma={self.quote(self.sigma)}, {jumps}")

    def extent(self, time: float) -> tuple[float, float]:
        count = stats.poisson.isf(1e-7, self.intensity * time)
        extent = super().extent(time)[1] + count * abs(self.jump_mean) + 3 * math.sqrt(count) * self.jump_vol
        return extent, extent

    def densities(self, start: float, end: float, x: Any, y: Any, regime: int) -> Iterator[tuple[int, Any]]:
        expected, variance = self.intensity * (end - start), self.variance(start, end)
        drift = self.carry(start, end) - variance / 2 - expected * math.expm1(self.jump_mean + self.jump_vol**2 / 2)
        for n in range(int(stats.poisson.isf(1e-11, expected)) + 1):
            chance = math.exp(-expected) * expected**n / math.factorial(n)
            yield 0, chance * _normal(y - x - drift - n * self.jump_mean, variance + n * self.jump_vol**2)


@frozen(kw_only=True)
class Regimes(Lognormal):
    """Given the time spent in each regime the return is normal, and that time has a density in Bessel's functions."""

    other: float
    leave: float
    back: float

    def __str__(self) -> str:
        switches = f"other={self.other}, leave={self.leave}, back={self.back}"
        return self.written("Regimes", f"sigma={self.quote(self.sigma)}, {switches}")

    def finest(self, start: float, end: float) -> float:
        return min(self.quote(self.sigma), self.other) * math.sqrt(end - start)

    def extent(self, time: float) -> tuple[float, float]:
        low, high = super().extent(time)
        wider = max(self.other / self.quote(self.sigma), 1)
        return wider * low, wider * high

    def densities(self, start: float, end: float, x: Any, y: Any, regime: int) -> Iterator[tuple[int, Any]]:
        order, period = 1 - 2 * regime, end - start
        (here, there), (out, home) = (self.quote(self.sigma), self.other)[::order], (self.leave, self.back)[::order]

        def given(stay: float) -> Any:
            variance = here**2 * stay + there**2 * (period - stay)
            return _normal(y - x - self.carry(start, end) + variance / 2, variance)

        yield regime, math.exp(-out * period) * given(period)
        for node, weight in zip(*np.polynomial.legendre.leggauss(10), strict=True):
            stay, away = period * (1 + node) / 2, period * (1 - node) / 2
            density = weight * period / 2 * math.exp(-out * stay - home * away) * given(stay)
            root = 2 * math.sqrt(out * home * stay * away)
            yield regime, root / (2 * away) * special.i1(root) * density
            yield 1 - regime, out * special.i0(root) * density


@frozen(kw_only=True)
class Cev(Lognormal):
    """For beta below 1, and so little volatility that next to no path is absorbed. `sigma` is that at today's spot."""

    beta: float
    as_surface: bool

    def __str__(self) -> str:
        if self.as_surface:
            return self.written("LocalVol", f"sigma={self.quote(self.sigma)} * (S / {self.S})^({self.beta} - 1)")
        return self.written("CEV", f"sigma={self.quote(self.sigma) * self.S ** (1 - self.beta)}, beta={self.beta}")

    def finest(self, start: float, end: float) -> float:
        return 0.7 * super().finest(start, end)

    def extent(self, time: float) -> tuple[float, float]:
        low, high = super().extent(time)
        return -math.log(1 - (1 - self.beta) * low) / (1 - self.beta), high

    def densities(self, start: float, end: float, x: Any, y: Any, regime: int) -> Iterator[tuple[int, Any]]:
        power, carry = 2 * (1 - self.beta), self.carry(start, end)
        clock = power**2 / 4 * self.variance(start, end) * special.exprel(-power * carry)
        a, b = (np.exp(power * (z - math.log(self.S))) / clock for z in (x, y - carry))
        bessel = special.ive(1 / power, np.sqrt(a * b)) * np.exp(-0.5 * (np.sqrt(a) - np.sqrt(b)) ** 2)
        yield 0, power * b / 2 * (a / b) ** (0.5 / power) * bessel
