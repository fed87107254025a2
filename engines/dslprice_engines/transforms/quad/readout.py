"""The value of going on from one spot today, its error and its Greeks, from a sequence of runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dslprice.plugin import (
    Array,
    AtState,
    HasBlackVolatility,
    Kept,
    Values,
    has_ability,
    normal_cdf,
    roll_back,
)
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.extrapolation import ROUGH_RIGHT, Orders, limit, peak_height
from dslprice_engines.transforms.quad.induction import Continuation, Date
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
    """The runs at one spot. Today's own choice would hide the law of their error, so it is not yet applied."""

    def __init__(self, runs: list[Run], orders: Orders, spot: float) -> None:
        self.runs = runs
        self._orders = orders
        self._today = runs[-1].today
        self._problem = self._today.problem
        self._spot = spot
        self._x = x = math.log(spot / self._problem.model.S)
        self.points = np.append(x, self._problem.restarts if self._resets_today() else ())
        """Where today's rules read the value of going on."""
        self.by_run = [run.today(self.points[:, None])[:, :, 0] for run in runs]
        """Each run's values, by regime and point."""
        self.values, changes = limit(self.by_run, orders)
        if orders == ROUGH_RIGHT:
            changes += budget.ROUGH_LAW * np.abs(self.values - self.by_run[-1])
        self.floor = self._floor()
        """The part of the error that comparing runs may not show."""
        peak = peak_height(self._problem, self._today.step.deviation, narrow_only=True)
        self._gains = self._gains_nearby()
        unseen = self._late_law() + peak + self._hidden_waiting() + self.floor
        error = float(changes.max()) + unseen if self._settles() else math.inf
        self.error = error * self._greatest_rescaling()

    def price(self, values: Array) -> float:
        """The price, given the values of going on by regime and point: today's rules are applied to them."""
        problem, held = self._problem, dict(zip(self._today.rows, values, strict=True))
        now, after = (
            AtState(problem.options.state(self._spot, time)) for time in (0.0, problem.schedule.just_after(0.0))
        )

        def value_after(regime: int, changed: Mapping[Kept, Values] | None = None) -> Values:
            x, factor = problem.rescaled(self._x, changed) if changed else (self._x, 1.0)
            return factor * held[regime][np.abs(self.points - x).argmin()] if regime in held else 0.0

        rules = problem.across_date(0.0, before=now, on=now, after=after)
        return float(roll_back(rules, problem.timeline.initial, value_after, value_after_changes=value_after))

    def greeks(self) -> tuple[dict[str, float], dict[str, float]]:
        """Delta and gamma from the continuation value, theta from them, and their errors. The rest are bumped."""
        problem, timeline, model = self._problem, self._problem.timeline, self._problem.model
        deviation, spot = self._today.step.deviation, self._spot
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
            value = self.values[self._today.rows[timeline.initial], 0]
            greeks["theta"] = rate * value - carry * slope - diffusion * convexity - income
            errors["theta"] = abs(rate) * self.error + abs(carry) * slope_error + diffusion * convexity_error
        return greeks, errors

    def _resets_today(self) -> bool:
        timeline = self._problem.timeline
        return any(rule.changes for rule in (*timeline.dated.get(0.0, ()), *timeline.rights))

    def _greatest_rescaling(self) -> float:
        """The most by which a reset of the numeraire today multiplies a value, and so its error."""
        numeraire = self._problem.numeraire
        return math.exp(numeraire.degree * (self._x - self.points.min())) if numeraire else 1.0

    def _gains_nearby(self) -> Array:
        """What `anytime` rights used today gain over waiting a step, by regime, point and `_NEARBY`; 0 if nothing."""
        problem, today = self._problem, self._today
        if not problem.timeline.rights:
            return np.zeros((1, 1, ORDER))
        x = self.points[:, None] + today.step.deviation * _NEARBY
        alive = {regime: today.short_of_barriers(regime, x, at_end=False) for regime in today.rows}
        gains = np.zeros((len(alive), *x.shape))
        # An instant after today, so that today's dated rules are behind.
        just_after = Date(problem, math.nextafter(problem.schedule.just_after(0.0), 1.0), today, 0.0, has_before=False)
        for right, gain in just_after.values(x, alive)[1]:
            row = today.rows[right.regime]
            gains[row] = np.maximum(gains[row], gain)
        return np.where(gains > self.floor, gains, 0.0)

    def _late_law(self) -> float:
        """What extrapolation can miss beside an exercise boundary. The gain is full a deviation beyond it."""
        weights = np.exp(-np.maximum(np.abs(_NEARBY) - 1, 0.0) / budget.LATE_LAW_DECAY)
        beside_a_boundary = self._gains[~self._gains.all(axis=-1)]
        return budget.LATE_LAW * float((weights * beside_a_boundary).max(initial=0.0))

    def _hidden_waiting(self) -> float:
        """What waiting can gain between a barrier and a peak of a stop amount, where steps are too long to show it."""
        problem, expiry = self._problem, self._problem.timeline.expiry
        if self._orders != ROUGH_RIGHT or not problem.timeline.barriers:
            return 0.0
        interest = abs(math.log(problem.model.discount(0.0, expiry))) / self.runs[-1].steps
        return budget.HIDDEN_WAITING * interest * problem.size

    def _floor(self) -> float:
        problem, timeline, run = self._problem, self._problem.timeline, self.runs[-1]
        size = problem.size * max(problem.model.discount(0.0, timeline.expiry), 1.0) + float(np.abs(self.values).max())
        least_deviation = min(period.deviation for period in problem.periods)
        quadrature = size * (budget.FLOOR * math.sqrt(run.steps) + budget.ROUNDING / least_deviation)
        transforms = run.largest * (budget.ROUNDING * run.steps + normal_cdf(-run.resolution.deviations))
        repeated = sum(
            len({rule.case_of or rule for rule in rules if rule.target is not None})
            for rules in timeline.dated.values()
        )
        uses = len(timeline.regimes) if any(right.target is not None for right in timeline.rights) else 1
        payments = uses + repeated + bool(timeline.flows) * timeline.expiry
        return quadrature + transforms + run.option_error * problem.model.S * payments

    def _settles(self) -> bool:
        """Whether the changes from run to run fall as some law of the error would have them."""
        if not self._orders:
            return True
        *earlier, last = np.abs(np.diff(self.by_run[-budget.LEAST_RUNS :], axis=0)).max(axis=(1, 2))
        return bool(last <= self.floor + self._hidden_waiting() or budget.LEAST_CONTRACTION * last <= max(earlier))

    def _derivatives(self, today: Continuation) -> Array:
        """S·∂V/∂S and S²·∂²V/∂S², from a polynomial on a panel around the spot that stops short of the barriers."""
        regime, deviation = self._problem.timeline.initial, today.step.deviation
        levels = [barrier.at_start - self._x for barrier in today.barriers_in[regime]]
        low = max([-deviation, *(level for level in levels if level < 0)])
        high = min([deviation, *(level for level in levels if level > 0)])
        points = self._x + nodes_of(np.array([low]), np.array([high]))
        coefficients = today.of_later_amounts(points, [regime])[0, 0] @ TO_COEFFICIENTS
        place, scale = -(high + low) / (high - low), 2 / (high - low)
        first, second = (chebyshev.chebval(place, chebyshev.chebder(coefficients, n, scale)) for n in (1, 2))
        return np.array([first, second - first])
