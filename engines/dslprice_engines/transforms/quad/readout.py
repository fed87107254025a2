"""The value of going on from one spot today, its error and its Greeks, from a sequence of runs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dslprice.plugin import Array, AtState, HasBlackVolatility, has_ability, normal_cdf
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.extrapolation import Orders, limit, peak_height
from dslprice_engines.transforms.quad.induction import Continuation
from dslprice_engines.transforms.quad.panels import ORDER, TO_COEFFICIENTS, nodes_of

_NEARBY = np.linspace(-budget.NEAR_BOUNDARY, budget.NEAR_BOUNDARY, ORDER)
"""From the spot, in deviations of a step."""


class Run(NamedTuple):
    """What one induction gives."""

    today: Continuation
    largest: float
    """The largest value that a Fourier transform has met; 0 under a lognormal model."""
    option_error: float
    """Of call(K) and put(K) inside amounts, as a share of the spot."""
    resolution: Resolution
    steps: int
    panels: int
    seconds: float


class Readout:
    """The runs at one x. Today's own choice would hide the law of their error, so it is not yet applied."""

    def __init__(self, runs: list[Run], orders: Orders, x: float) -> None:
        self.runs = runs
        self._orders = orders
        self._x = x
        self._today = runs[-1].today
        self._problem = self._today.problem
        self.by_run = [run.today(np.full((1, 1), x))[:, 0, 0] for run in runs]
        """Each run's values, by regime."""
        self.values, changes = limit(self.by_run, orders)
        self.floor = self._floor()
        """The part of the error that comparing runs may not show."""
        peak = peak_height(self._problem, self._today.step.deviation, narrow_only=True)
        self._gains = self._gains_nearby()
        self.error = float(changes.max()) + self._late_law() + peak + self.floor if self._settles() else math.inf

    def greeks(self) -> tuple[dict[str, float], dict[str, float]]:
        """Delta and gamma from the continuation value, theta from them, and their errors. The rest are bumped."""
        problem, timeline, model = self._problem, self._problem.timeline, self._problem.model
        deviation, spot = self._today.step.deviation, model.S * math.exp(self._x)
        if self._gains.any() or 0.0 in timeline.dated or 0.0 in problem.schedule.breaks:
            return {}, {}
        (slope, convexity), changes = limit([self._derivatives(run.today) for run in self.runs], self._orders)
        noise = self.floor * budget.DERIVATIVE_NOISE / deviation
        slope_error, convexity_error = changes + np.array([noise, noise / deviation])
        greeks = {"delta": slope / spot, "gamma": convexity / spot**2}
        errors = {"delta": slope_error / spot, "gamma": convexity_error / spot**2}
        if has_ability(model, HasBlackVolatility):
            rate, dividend_yield, volatility = model.forwards(0.0)
            flow = timeline.regimes[timeline.initial].flow
            income = AtState(problem.state(self._x, 0.0)).amount(flow) if flow else 0.0
            carry, diffusion = rate - dividend_yield, volatility**2 / 2
            greeks["theta"] = rate * self.values[timeline.initial] - carry * slope - diffusion * convexity - income
            errors["theta"] = abs(rate) * self.error + abs(carry) * slope_error + diffusion * convexity_error
        return greeks, errors

    def _gains_nearby(self) -> Array:
        """What using an `anytime` right today gains over waiting one step, at each of `_NEARBY`; 0 if nothing."""
        problem, today = self._problem, self._today
        x = self._x + today.step.deviation * _NEARBY[None]
        now = AtState(problem.state(x, problem.schedule.just_after(0.0)))
        gains = np.zeros(x.shape)
        for rule in problem.timeline.rights:
            alive = today.short_of_barriers(rule.regime, x, at_end=False)
            gains = np.maximum(gains, alive * (now.amount(rule, 0.0) - today(x)[rule.regime]))
        return np.where(gains > self.floor, gains, 0.0)[0]

    def _late_law(self) -> float:
        """What extrapolation can miss beside an exercise boundary. The gain is full a deviation beyond it."""
        if self._gains.all():
            return 0.0
        weights = np.exp(-np.maximum(np.abs(_NEARBY) - 1, 0.0) / budget.LATE_LAW_DECAY)
        return budget.LATE_LAW * float((weights * self._gains).max())

    def _floor(self) -> float:
        problem, timeline, run = self._problem, self._problem.timeline, self.runs[-1]
        size = problem.size * max(problem.model.discount(0.0, timeline.expiry), 1.0) + float(np.abs(self.values).max())
        least_deviation = min(period.deviation for period in problem.periods)
        quadrature = size * (budget.FLOOR * math.sqrt(run.steps) + budget.ROUNDING / least_deviation)
        transforms = run.largest * (budget.ROUNDING * run.steps + normal_cdf(-run.resolution.deviations))
        repeated = sum(len(dates) for rule, dates in timeline.schedules.items() if rule.target is not None)
        payments = 1 + repeated + len(timeline.flows) * timeline.expiry
        return quadrature + transforms + run.option_error * problem.model.S * payments

    def _settles(self) -> bool:
        """Whether the changes from run to run fall as some law of the error would have them."""
        if not self._orders:
            return True
        *earlier, last = np.abs(np.diff(self.by_run[-budget.LEAST_RUNS :], axis=0)).max(axis=1)
        return bool(last <= self.floor or budget.LEAST_CONTRACTION * last <= max(earlier))

    def _derivatives(self, today: Continuation) -> Array:
        """S·∂V/∂S and S²·∂²V/∂S², from a polynomial on a panel around the spot that stops short of the barriers."""
        regime, deviation = self._problem.timeline.initial, today.step.deviation
        levels = [barrier.at_start - self._x for barrier in today.barriers if barrier.rule.regime == regime]
        low = max([-deviation, *(level for level in levels if level < 0)])
        high = min([deviation, *(level for level in levels if level > 0)])
        points = self._x + nodes_of(np.array([low]), np.array([high]))
        coefficients = today.of_later_amounts(points)[regime, 0] @ TO_COEFFICIENTS
        place, scale = -(high + low) / (high - low), 2 / (high - low)
        first, second = (chebyshev.chebval(place, chebyshev.chebder(coefficients, n, scale)) for n in (1, 2))
        return np.array([first, second - first])
