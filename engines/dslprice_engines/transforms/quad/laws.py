"""The law of the log return over a step: a normal density, or one known by its characteristic function."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import (
    Array,
    Declined,
    HasBlackVolatility,
    HasCharacteristic,
    Model,
    has_ability,
    normal_cdf,
    normal_pdf,
)
from dslprice_engines.transforms.quad.panels import NODES, ORDER, WEIGHTS, Lattice, nodes_of

_NEGLIGIBLE = 8.0
"""In deviations: a normal density, or its characteristic function, has fallen to 1e-14 here."""
_TILTS = _IN_CASH, _IN_SHARES = 0j, -1j
"""Added to a frequency, these give the law of the return with cash, and with the spot, as the numeraire."""


class Step(NamedTuple):
    """The time from one date of the induction to the next."""

    start: float
    end: float
    drift: float
    """Of the log of the spot, over the step."""
    deviation: float
    """Of the log return; under jumps, of the normal law whose density is as smooth."""


class Law(Protocol):
    """What the induction needs of a model."""

    def step(self, start: float, end: float) -> Step: ...

    def range(self, time: float, down: float, up: float) -> tuple[float, float]:
        """Bounds on the log return up to a time, passed as rarely as so many deviations of a normal law."""

    def expectation(self, step: Step, lattice: Lattice, values: Array, deviations: float) -> Array:
        """E[value at x + the log return], for values (regime, panel, node) on the lattice, at the same nodes."""


def _rounded(number: float) -> float:
    """The number to 13 digits, so that steps that are equal on paper share their lattice and their weights."""
    return float(f"{number:.12e}")


class NormalLaw:
    """The returns of a lognormal model. The density is banded, so rounding is relative to the values nearby."""

    def __init__(self, model: HasBlackVolatility) -> None:
        self.model = model

    def step(self, start: float, end: float) -> Step:
        variance = self.model.variance(start, end)
        drift = math.log(self.model.growth(start, end)) - variance / 2
        return Step(start, end, drift, math.sqrt(variance))

    def range(self, time: float, down: float, up: float) -> tuple[float, float]:
        whole = self.step(0.0, time)
        drifts = [0.0, whole.drift, *(self.step(0.0, knot).drift for knot in self.model.breaks() if knot < time)]
        return min(drifts) - down * whole.deviation, max(drifts) + up * whole.deviation

    def expectation(self, step: Step, lattice: Lattice, values: Array, deviations: float) -> Array:
        in_panels = (_rounded(step.drift / lattice.width), _rounded(step.deviation / lattice.width))
        offsets, weights = _normal_weights(*in_panels, max(deviations, _NEGLIGIBLE))
        neighbours = values.take(np.arange(lattice.size)[:, None] + offsets, axis=1, mode="clip")
        return neighbours.reshape(len(values), lattice.size, -1) @ weights


@lru_cache(maxsize=16)
def _normal_weights(mean: float, deviation: float, deviations: float) -> tuple[NDArray[np.intp], Array]:
    """The offsets of the panels that a step reaches, and the weights of their nodes for each node of panel 0."""
    offsets = np.arange(math.floor(mean - deviations * deviation), math.ceil(mean + deviations * deviation) + 1)
    moves = (offsets - mean)[:, None, None] + NODES[:, None] - NODES
    return offsets, (normal_pdf(moves / deviation) * (WEIGHTS[:, None] / deviation)).reshape(-1, ORDER)


class FourierLaw:
    """Independent returns with a characteristic function. The convolution is a product of discrete transforms.

    They treat the lattice as a circle, and round every value as they do the largest. So values above the spot, which
    may grow as a call's do, are counted in shares, and the others in cash.
    """

    _FREQUENCIES = np.geomspace(1e-2, 1e8, 800)
    _WIDEST_RANGE = 512.0
    _POINTS = 2048

    def __init__(self, model: Model, expiry: float) -> None:
        assert isinstance(model, HasCharacteristic)
        self.model = model
        self.expiry = expiry
        self.characteristic: Callable[[NDArray[np.inexact], float], Array] = np.errstate(all="ignore")(
            lambda u, time: model.characteristic(u + 0j, time)
        )
        u = self._FREQUENCIES[::8]
        whole = self.characteristic(u, expiry)
        self.is_stationary = all(
            np.abs(self.characteristic(u, time) * self.characteristic(u, expiry - time) - whole).max() < 1e-12
            for time in expiry * np.array([0.01, 0.13, 0.37, 0.5])
        )
        self._deviations: dict[tuple[float, float], float] = {}
        self._ranges: dict[float, tuple[float, float]] = {}
        self._factors: dict[complex, tuple[object, tuple[Array, Array, Array]]] = {}

    def step(self, start: float, end: float) -> Step:
        period = self._period(start, end)
        if period not in self._deviations:
            sizes = np.abs([self._of_period(self._FREQUENCIES + tilt, period) for tilt in _TILTS]).max(axis=0)
            last = np.flatnonzero(~(sizes < math.exp(-(_NEGLIGIBLE**2) / 2))).max(initial=0)
            if last == len(sizes) - 1:
                raise Declined(f"the characteristic function of {self.model.name} gives no smooth density over a step")
            self._deviations[period] = _NEGLIGIBLE / self._FREQUENCIES[last + 1]
        return Step(start, end, math.log(self.model.growth(start, end)), self._deviations[period])

    def range(self, time: float, down: float, up: float) -> tuple[float, float]:
        """One range for all times, as a jump can come at once. It holds with outcomes weighted by the spot too."""
        if down not in self._ranges:
            chance = max(normal_cdf(-down), 1e-13)
            ends = [0.0]
            for horizon in self.expiry * np.array([0.125, 0.5, 1.0]):
                carry = math.log(self.model.growth(0.0, horizon))
                ends += [carry + end for tilt in _TILTS for end in self._quantiles(horizon, tilt, chance)]
            self._ranges[down] = min(ends), max(ends)
        return self._ranges[down]

    def expectation(self, step: Step, lattice: Lattice, values: Array, deviations: float) -> Array:
        x = nodes_of(lattice.edges[:-1], lattice.edges[1:])
        above = x > 0
        units = np.exp(x)
        in_cash = self._convolved(step, lattice, np.where(above, 0.0, values), _IN_CASH)
        return in_cash + units * self._convolved(step, lattice, np.where(above, values / units, 0.0), _IN_SHARES)

    def _convolved(self, step: Step, lattice: Lattice, values: Array, tilt: complex) -> Array:
        count = 32 * math.ceil(lattice.size / 32)
        key = (self._period(step.start, step.end), _rounded(step.drift), lattice.width, count)
        if tilt not in self._factors or self._factors[tilt][0] != key:
            # A frequency of the panels stands for all that differ from it by whole turns. The nodes tell them apart.
            most = math.ceil(_NEGLIGIBLE * lattice.width / step.deviation / (2 * math.pi))
            turns = 2 * math.pi * np.arange(-most, most + 1)
            angles = 2 * math.pi * np.fft.rfftfreq(count)[:, None]
            u = (angles + turns) / lattice.width
            transfer = self._of_period(u + tilt, key[0]) * np.exp(1j * (u + tilt) * step.drift)
            transfer[np.abs(u) * step.deviation > _NEGLIGIBLE] = 0.0
            self._factors[tilt] = key, (np.exp(1j * angles * NODES), np.exp(1j * turns[:, None] * NODES), transfer)
        phases, aliases, transfer = self._factors[tilt][1]
        spectrum = (np.fft.rfft(values * WEIGHTS, count, axis=1) * phases.conj()) @ aliases.conj().T
        return np.fft.irfft((spectrum * transfer) @ aliases * phases, count, axis=1)[:, : lattice.size]

    def _period(self, start: float, end: float) -> tuple[float, float]:
        """The earliest period whose return has the same law."""
        return (0.0, _rounded(end - start)) if self.is_stationary else (start, end)

    def _of_period(self, u: NDArray[np.inexact], period: tuple[float, float]) -> Array:
        """The characteristic function of the return over a period, less the forward's growth."""
        start, end = period
        with np.errstate(all="ignore"):
            return self.characteristic(u.ravel(), end).reshape(u.shape) / (
                self.characteristic(u.ravel(), start).reshape(u.shape) if start else 1.0
            )

    def _quantiles(self, time: float, tilt: complex, chance: float) -> tuple[float, float]:
        """The returns beyond which lies this chance, from a smoothed density on ever narrower ranges."""
        span = self._WIDEST_RANGE
        while True:
            cell = span / self._POINTS
            u = 2 * math.pi * np.fft.rfftfreq(self._POINTS, cell)
            smoothed = self.characteristic(u + tilt, time) * np.exp(-0.5 * (3 * cell * u) ** 2)
            masses = np.fft.fftshift(np.fft.irfft(smoothed.conj()))
            low = (np.argmax(np.cumsum(masses) > chance) - self._POINTS // 2) * cell
            high = (self._POINTS // 2 - np.argmax(np.cumsum(masses[::-1]) > chance)) * cell
            extent = max(-low, high)
            if not (abs(masses.sum() - 1) < 1e-9 and extent < 0.45 * span):
                raise Declined(f"the tails of {self.model.name}'s returns are too heavy for its domain")
            if extent > span / 8 or span < 1e-6:
                return float(low), float(high)
            span = 3 * extent


def law_of(model: Model, expiry: float) -> Law:
    return NormalLaw(model) if has_ability(model, HasBlackVolatility) else FourierLaw(model, expiry)
