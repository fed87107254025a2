"""Bounded least squares from several starts, with standard errors. The search is scipy's trust region reflective."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from dslprice.contracts.arrays import Array

Residuals = Callable[[Array], Array]
"""From points by row to their residuals by row. A point that has none gets NaN."""

_MOST_SEARCHES = 8
_SHORT = 12
"""A search of more steps has followed a curved valley, which may hold other minima: Merton's jumps have two."""
_FLAT = 1e-15
"""A search ends at a gradient this small."""
_SAME_MINIMUM = 1e-2
"""Two searches whose sums of squares differ by less than this share have found one minimum."""
LEAST_SIZE = 0.01
"""An unknown nearer to 0 than this is moved, and its error judged, as if it had this size."""


class _Effort(NamedTuple):
    """A search ends when a step gains less than a share of the sum of squares, or after some steps for each unknown."""

    gain: float
    steps: int


_ROUGH, _FINE = _Effort(1e-3, 25), _Effort(1e-6, 100)


class Minimum(NamedTuple):
    """Where a search ended."""

    point: Array
    residuals: Array
    jacobian: Array
    has_converged: bool
    steps: int

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    def error_factor(self, least_noise: float) -> Array:
        """L such that L·Lᵀ is the covariance of the point, if the residuals are noise of at least this size."""
        count, unknowns = self.jacobian.shape
        noise = max((self.squares / max(count - unknowns, 1)) ** 0.5, least_noise)
        _, singular, directions = np.linalg.svd(self.jacobian, full_matrices=False)
        return noise * directions.T / np.maximum(singular, np.finfo(float).eps * (singular[0] or 1.0))


class Problem:
    """Residuals to minimise within bounds. Those of size `exact` count as 0, and `step` is the Jacobian's bump."""

    def __init__(self, residuals: Residuals, lower: Array, upper: Array, exact: float, step: float = 1e-6) -> None:
        self._residuals = residuals
        self._bounds = lower, upper
        self._exact = exact
        self._step = step
        self._jacobian = np.empty(0)

    def minimise(self, starts: Array) -> Minimum | None:
        """Search from the best starts in turn, and refine the least minimum; `None` if no start is valid.

        An exact fit, or two short searches that agree, spare the other starts.
        """
        squares = np.square(self._residuals(starts)).sum(axis=1)
        found: list[Minimum] = []
        for start in starts[np.argsort(squares)[: min(np.isfinite(squares).sum(), _MOST_SEARCHES)]]:
            found = sorted([*found, self._search(start, _ROUGH)], key=lambda minimum: minimum.squares)
            if np.abs(found[0].residuals).max() <= self._exact:
                return found[0]
            is_confirmed = len(found) == 2 and found[1].squares <= (1 + _SAME_MINIMUM) * found[0].squares
            if is_confirmed and all(minimum.steps <= _SHORT for minimum in found):
                break
        return self._search(found[0].point, _FINE) if found else None

    def _search(self, start: Array, effort: _Effort) -> Minimum:
        found = least_squares(
            self._evaluate,
            start,
            lambda point: self._jacobian,  # scipy asks only at the point that it has just evaluated.
            self._bounds,
            ftol=effort.gain,
            gtol=_FLAT,
            x_scale="jac",
            max_nfev=effort.steps * len(start),
        )
        return Minimum(found.x, found.fun, found.jac, found.success, found.nfev)

    def _evaluate(self, point: Array) -> Any:
        """The residuals. The Jacobian is taken in the same call, since a call costs more than its rows."""
        bumps = self._step * np.maximum(np.abs(point), LEAST_SIZE)
        bumps[point + bumps > self._bounds[1]] *= -1
        here, *bumped = self._residuals(np.vstack([point, point + np.diag(bumps)]))
        self._jacobian = np.nan_to_num((bumped - here).T / bumps)
        return here
