"""A control variate for an option on a basket or a spread: its payoff, less its mean along the direction of most risk.

The logs of lognormal spots are a multiple of one normal z, plus parts that are independent of z. Given those parts, the
basket's mean over the z above any level is a sum of Black's formulas. What the control leaves of the payoff is that
mean: it is smooth and varies little, which suits Sobol's points best.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.error_budget import HEAVY_VARIANCE
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.vm.linear_map import dot
from dslprice_engines.montecarlo.vm.tracer import Traced, Vector, as_values, exp, log, maximum, minimum, normal_cdf

_FURTHEST_LEVEL, _LEAST_SLOPE = 10.0, 1e-6
_NEWTON_STEPS = 4


class ConditionalControl:
    """For a payoff with a kink where constant + Σ coefficient × spot is zero at expiry."""

    def __init__(self, problem: Problem, times: Array, constant: float, coefficients: Array) -> None:
        self._process = process = problem.process
        variances = np.array([[asset.variance(time) for time in times.tolist()] for asset in process.assets])
        deviations = np.sqrt(np.maximum(np.diff(variances), 0.0))
        covariances = deviations @ deviations.T * process.correlation.matrix
        loadings = coefficients * list(problem.spots.values()) * np.exp(problem.log_growths(0.0, problem.expiry))
        least = _LEAST_SLOPE * np.abs(loadings).sum()
        deviation = math.sqrt(max(loadings @ covariances @ loadings, least**2))
        shifts = covariances @ loadings / deviation
        left = variances[:, -1] - shifts**2
        terms = [constant, *loadings]
        self.is_sound = deviation > least and min(terms) < 0 < max(terms) and left.max() <= HEAVY_VARIANCE
        """Whether there is a kink, and the parts that are left have light tails: they get no importance sampling."""
        self._constant, self._coefficients, self._loadings = constant, coefficients.tolist(), loadings.tolist()
        self._direction, self._shifts, self._left = (loadings / deviation).tolist(), shifts.tolist(), left.tolist()
        self._deviations = iter(deviations.T.tolist())
        self._plain: list[Traced] = [0.0] * len(loadings)
        """The departures of the logs from their means, without the drift of importance sampling."""
        self._drifted, self._spots = self._plain, self._plain

    def on_step(self, move: PathStep) -> None:
        deviations = next(self._deviations)

        def moved(logs: list[Traced], normals: Sequence[Traced]) -> list[Traced]:
            return [
                x + own * z for x, own, z in zip(logs, deviations, self._process.factor.times(normals), strict=True)
            ]

        self._plain, self._spots = moved(self._plain, move.plain_normals), list(move.end.spots)
        self._drifted = moved(self._drifted, move.normals)

    def controls(self, weight: Traced) -> dict[str, Traced]:
        """The weighted payoff and its conditional mean have one expectation, whatever the level is."""
        usual = 0.0
        for _ in range(_NEWTON_STEPS):
            usual = float(as_values(self._level(self._loadings, usual)))
        z, terms = self._parted(self._plain)
        level = self._level(terms, usual)
        probabilities = [normal_cdf(shift - level) for shift in self._shifts]
        mean_above = self._constant * normal_cdf(-level) + dot(terms, probabilities)
        if isinstance(weight, Vector):
            z, drifted_terms = self._parted(self._drifted)
            level = self._level(drifted_terms, usual)
        line = weight * (self._constant + dot(self._coefficients, self._spots))
        mean = self._constant + sum(self._loadings)
        return {
            "line above": line * (z > level) - mean_above,
            "line": line - mean,
            "line given the rest": sum(terms, self._constant) - mean,
        }

    def _parted(self, logs: Sequence[Traced]) -> tuple[Traced, list[Traced]]:
        """z; and the mean of each of the line's terms, given all but z."""
        z = dot(self._direction, logs)
        parts = zip(self._loadings, logs, self._shifts, self._left, strict=True)
        return z, [loading * exp(x - shift * z - 0.5 * left) for loading, x, shift, left in parts]

    def _level(self, terms: Sequence[Traced], guess: float) -> Traced:
        """About the z at which the line is 0: one of Newton's steps on the log of its gains over its losses."""
        sums: dict[bool, Traced] = {True: max(self._constant, 0.0), False: min(self._constant, 0.0)}
        slopes: dict[bool, Traced] = {True: 0.0, False: 0.0}
        for term, shift, loading in zip(terms, self._shifts, self._loadings, strict=True):
            at_guess = term * math.exp(shift * (guess - 0.5 * shift))
            sums[loading > 0] += at_guess
            slopes[loading > 0] += shift * at_guess
        slope = maximum(slopes[True] / sums[True] - slopes[False] / sums[False], _LEAST_SLOPE)
        level = guess - log(sums[True] / -sums[False]) / slope
        return minimum(maximum(level, -_FURTHEST_LEVEL), _FURTHEST_LEVEL)
