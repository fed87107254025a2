"""The fitted continuation value at one date, from which the dual martingale is made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.exercise.regression import Basis, RegressionFit, regress
from dslprice_engines.montecarlo.vm.tracer import X, exp, log, maximum, sqrt

FEWEST_TO_FIT = 20
_SPOT_BASIS = Basis(knots=160, degree=0, paths_per_coefficient=8, stiffness=1e-3)
_JOINT_BASIS = Basis(knots=40, degree=3, paths_per_coefficient=15, stiffness=1.0)
_MOST_LOCAL_STATISTICS = 2
_MIXES = (0.5, 0.8, 1.0)
"""Shares of a statistic in a mix with the spot. An average's forecast is such a mix, and its value bends along that."""
_FURTHEST = 1e4
"""Further below 0, the formula for asinh would cancel."""


class _LocalFit(NamedTuple):
    """A regression whose knots are even in asinh((x − centre)/scale): close where paths are, yet out to any jump."""

    centre: float
    scale: float
    regression: RegressionFit

    @classmethod
    def of(cls, target: Array, local: Array, rest: Sequence[Array]) -> _LocalFit:
        ordered = np.sort(local)
        first, centre, third = (float(ordered[n * local.size // 4]) for n in (1, 2, 3))
        scale = max(third - first, 1e-3 * float(ordered[-1] - ordered[0]), 1e-9)
        basis = _JOINT_BASIS if rest else _SPOT_BASIS
        return cls(centre, scale, regress(target, np.arcsinh((local - centre) / scale), rest, basis))

    def at(self, local: X, rest: Sequence[X]) -> X:
        return self.regression.at(_asinh((local - self.centre) * (1.0 / self.scale)), rest)


def _asinh(x: X) -> X:
    x = maximum(x, -_FURTHEST)
    return log(x + sqrt(x * x + 1.0))


class Continuation(NamedTuple):
    """A regression of value/(1 + S/today's spot) that is local in one of the `_directions`.

    A value bends sharply along the spot, a statistic, their ratio or a mix of them, and a polynomial follows none.
    """

    fit: _LocalFit | None = None
    direction: int = 0
    statistics: int = 0
    """How many of the other regressors describe the path: its statistics and the kept values."""
    least: float = 0.0
    """Of the values that it was fitted to, or 0 if that is less."""

    def at(self, log_spot: X, others: Sequence[X]) -> X:
        if self.fit is None:
            return 0.0 * log_spot
        return self.fit.at(*_directions(log_spot, others, self.statistics)[self.direction]) * (1.0 + exp(log_spot))

    def slope(self, log_spot: Array, others: Sequence[Array], bump: float) -> Array:
        """In the log of the spot."""
        ratios, rest = others[: self.statistics], others[self.statistics :]
        above, below = (self.at(log_spot + b, [*(ratio - b for ratio in ratios), *rest]) for b in (bump, -bump))
        return np.asarray((above - below) / (2 * bump))


def fit_continuation(values: Array, log_spot: Array, others: Sequence[Array], statistics: int) -> Continuation:
    """Along the direction that fits best. 0 if there are too few values: any function gives a bound."""
    if values.size < FEWEST_TO_FIT:
        return Continuation()
    target = values / (1.0 + np.exp(log_spot))
    least = min(float(values.min()), 0.0)
    trials = [
        Continuation(_LocalFit.of(target, np.asarray(local), list(map(np.asarray, rest))), direction, statistics, least)
        for direction, (local, rest) in enumerate(_directions(log_spot, others, statistics))
    ]
    return min(trials, key=lambda trial: np.abs((trial.at(log_spot, others) - values) / (1.0 + np.exp(log_spot))).sum())


def _directions(log_spot: X, others: Sequence[X], statistics: int) -> list[tuple[X, Sequence[X]]]:
    """The variables in which a regression may be local, each with the rest of its regressors."""
    found = [(log_spot, others)]
    for n in range(statistics if statistics <= _MOST_LOCAL_STATISTICS else 0):
        swapped = list(others)
        swapped[n] = log_spot
        found.append((others[n], swapped))
        for share in _MIXES:
            found.append((log_spot + share * others[n], others))
    return found
