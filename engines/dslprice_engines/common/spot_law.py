"""Where the spot can go under a local volatility, measured by Kolmogorov's forward equation on a coarse, wide grid.

The state is x = log(S / F), with F the forward before cash dividends. It is taken for a Markov chain that keeps S / F a
martingale and x's drift at −½σ², and is stepped by implicit Euler. Both approximations make the tails fatter than the
true ones, so a range that is wide enough for the chain is wide enough for the spot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from dslprice.plugin import Array, HasLocalVariance, Values
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.stencils import Indices

FAR = 30.0
"""By Doob's inequality a value that is linear in the spot matters no further from the forward than this, in logs."""
LARGEST_VARIANCE = 1e8
"""A greater local variance counts as this one: at either, the spot is gone within a second."""
NEGLIGIBLE_VARIANCE = 1e-4
"""As a share of the typical variance at the time."""
_END = 100.0
"""The chain is absorbed this far from the forward. Its ends stand for spots of 0 and infinity."""
_STEPS = 32
_SPACING = 0.125
"""Of asinh(x / width), with the width half a deviation."""
_NARROWEST = 1e-9
_BEYOND = np.array([FAR, _END])
_FELLER_GROWTH = 1.5 * _END / FAR
"""The spot crosses all that is beyond `FAR` in a finite time if the variance there grows faster than |x| (Feller)."""


class SpotLaw:
    """The law of the spot from today to the last of some rising `dates`, which include every break and dividend.

    A *tail* is the probability of lying beyond a level on the side away from the forward. Above the forward it is
    taken with the spot as numeraire, since a value there may be as large as the spot.
    """

    def __init__(self, model: HasLocalVariance, dates: Sequence[float]) -> None:
        self._model = model
        horizon = dates[-1]
        counts = [max(math.ceil(_STEPS * (end - start) / horizon), 2) for start, end in pairwise(dates)]
        firsts = np.cumsum([0, *counts])
        self.times = np.interp(np.arange(firsts[-1] + 1), firsts, dates)
        """From today to the horizon, with a step between each two."""
        lengths = np.diff(self.times)
        middles = (self.times[:-1] + 0.5 * lengths)[:, None]
        forwards = model.S * model.growth(np.zeros(middles.shape), middles)

        deviation = math.sqrt(float(lengths @ _variances(model, forwards, middles)[:, 0]))
        width = 0.5 * min(max(deviation, _NARROWEST), 1.0)
        self._middle = math.ceil(math.asinh(_END / width) / _SPACING)
        self._logs = width * np.sinh(
            math.asinh(_END / width) / self._middle * np.arange(-self._middle, self._middle + 1)
        )
        self._ratios = np.exp(self._logs)
        self._variances = _variances(model, forwards * self._ratios, middles)

        self._masses = np.zeros((self.times.size, self._logs.size))
        """The probability of each node: today, and then at the end of each step, just before any dividend."""
        self._masses[0, self._middle] = 1.0
        dividends = dict(model.cash_dividends())
        for date, (first, last) in zip(dates, pairwise(firsts.tolist()), strict=False):
            mass = self._masses[first]
            if cash := dividends.get(date):
                mass = self._after_dividend(mass, cash / (model.S * model.growth(0.0, date)))
            _advance(self._logs, self._variances[first:last], lengths[first:last], mass, self._masses[first + 1 :])
        self._tails = np.empty(self._variances.shape)
        """By step and node, the greatest tail so far."""
        self.typical_variances = np.empty(lengths.size)
        """By step, the mean local variance, with little weight on any so high that the spot leaves at once."""
        _summarise(self._ratios, self._variances, self._masses[1:], horizon, self._tails, self.typical_variances)
        self._total_variances = np.append(0.0, np.cumsum(self.typical_variances * lengths))

    def step_at(self, times: Values) -> Indices:
        """The step that starts at each time, or is under way; after the horizon, the last."""
        return np.asarray(self.times[1:-1].searchsorted(times, side="right"))

    def variance(self, start: float, end: float) -> float:
        """The typical variance of the log return. After the horizon it accrues as it last did."""
        early, late = np.interp((start, end), self.times, self._total_variances).tolist()
        return float(late - early + max(end - max(start, self.times[-1]), 0.0) * self.typical_variances[-1])

    def tail(self, spots: Values, times: Values) -> Array:
        """The greatest tail beyond these spots up to these times. The two broadcast."""
        ratios = spots / (self._model.S * self._model.growth(0.0 * times, times))
        nodes = self._ratios[:-1].searchsorted(ratios) - (ratios < 1)
        return np.asarray(self._tails[self.step_at(times), np.maximum(nodes, 0)])

    def distances(self, direction: int, power: float, probability: float) -> Array:
        """By step, the least distance from the forward, in logs, with tail · e^(power·distance) below a probability.

        It is infinite where that never happens. `direction` is −1 for below the forward and +1 for above.
        """
        logs = self._logs[self._middle :]
        is_small = self._tails[:, self._middle :: direction] < probability * np.exp(-power * logs)
        return np.where(is_small.any(axis=1), logs[is_small.argmax(axis=1)], np.inf)

    @cached_property
    def degenerate_probability(self) -> float:
        """The greatest probability, at any time, of lying where the volatility is negligible."""
        is_negligible = self._variances[:, 1:-1] < NEGLIGIBLE_VARIANCE * self.typical_variances[:, None]
        return float((self._masses[1:, 1:-1] * is_negligible).sum(axis=1).max())

    def is_attained(self, direction: int) -> bool:
        """Whether the spot can get to 0 (−1), or with itself as numeraire to infinity (+1), in a finite time."""
        return is_attained(self._model, direction, 0.5 * (self.times[:-1] + self.times[1:]))

    def in_transit(self, direction: int) -> float:
        """The greatest tail, at any time, that has passed `FAR` or met `LARGEST_VARIANCE` and is not yet absorbed."""
        outward = direction * self._logs
        is_passing = (outward > FAR) | ((outward > 0) & (self._variances >= LARGEST_VARIANCE))
        if self.is_attained(direction):
            is_passing[:, [0, -1]] = False
        return float((self._masses[1:] * np.maximum(self._ratios, 1.0) * is_passing).sum(axis=1).max())

    def _after_dividend(self, mass: Array, drop: float) -> Array:
        """Move each node's mass down by `drop` in S / F, and share it between two nodes so as to keep its mean."""
        ratios = self._ratios
        moved = np.maximum(ratios - drop, ratios[0])
        below = np.minimum(ratios.searchsorted(moved, side="right") - 1, ratios.size - 2)
        upper = mass * ((moved - ratios[below]) / (ratios[below + 1] - ratios[below]))
        return np.bincount(np.append(below, below + 1), np.append(mass - upper, upper), ratios.size).astype(float)


def is_attained(model: HasLocalVariance, direction: int, times: Array) -> bool:
    """Feller's test, at some times, of whether the end below (−1) or above (+1) is reached in a finite time."""
    far, end = _variances(model, model.S * np.exp(direction * _BEYOND), times[:, None]).T
    return bool(np.any((end > _FELLER_GROWTH * far) | (far >= LARGEST_VARIANCE)))


def _variances(model: HasLocalVariance, spots: Array, times: Array) -> Array:
    """The local variance at every spot and time, with 0 for a negative one or NaN. Grids report those that matter."""
    with np.errstate(all="ignore"):
        variances = np.fmax(model.local_variance(spots, times), 0.0)
    return np.minimum(variances, LARGEST_VARIANCE, out=np.empty(np.broadcast(spots, times).shape))


@kernel
def _advance(logs: Array, variances: Array, lengths: Array, start: Array, masses: Array) -> None:
    """Fill a row of `masses` for each step from `start`. Nothing is subtracted, so far tails keep their digits."""
    n = logs.size
    falls, rises, downs, inverses = np.zeros(n), np.zeros(n), np.zeros(n), np.empty(n)
    for i in range(1, n - 1):  # The rates of a move down and up, for a variance of 1.
        below, above = logs[i] - logs[i - 1], logs[i + 1] - logs[i]
        odds = -math.expm1(-below) / math.expm1(above)
        falls[i] = 0.5 / (below - odds * above)
        rises[i] = odds * falls[i]
    for k in range(lengths.size):
        mass, last = masses[k], masses[k - 1] if k else start
        staying = arriving = 0.0
        for i in range(n):
            # A dip of the variance at one node may be far narrower than its cell, and must not hold the mass back.
            variance = max(variances[k, i], min(variances[k, max(i - 1, 0)], variances[k, min(i + 1, n - 1)]))
            downs[i], up = falls[i] * variance * lengths[k], rises[i] * variance * lengths[k]
            kept = 1 + downs[i] * staying
            inverses[i] = 1 / (kept + up)
            staying = kept * inverses[i]
            mass[i] = (last[i] + arriving) * inverses[i]
            arriving = up * mass[i]
        for i in range(n - 2, -1, -1):
            mass[i] += downs[i + 1] * inverses[i] * mass[i + 1]


@kernel
def _summarise(ratios: Array, variances: Array, masses: Array, horizon: float, tails: Array, typical: Array) -> None:
    """Fill in each step's greatest `tails` so far, and its `typical` variance."""
    n = ratios.size
    for k in range(typical.size):
        below = above = total = weights = 0.0
        for i in range(n // 2):
            j = n - 1 - i
            below += masses[k, i]
            above += masses[k, j] * ratios[j]
            tails[k, i] = max(below, tails[k - 1, i]) if k else below
            tails[k, j] = max(above, tails[k - 1, j]) if k else above
        tails[k, n // 2] = 1.0
        for i in range(1, n - 1):
            weight = masses[k, i] / (1 + variances[k, i] * horizon)
            total += weight * variances[k, i]
            weights += weight
        typical[k] = total / weights if weights > 0 else 0.0
