"""Greeks on the price's own grids. Each is extrapolated, and bounded, as the price is.

Delta and gamma are read off the solution, and theta follows from the equation. Vega and rho come from bumped models.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dslprice.plugin import BadVolatility, Rule
from dslprice_engines.common import bumps
from dslprice_engines.numerics.refinement import Bounded, extrapolate
from dslprice_engines.pde.common.greeks import Difference, GreekExtrapolation, bumped
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.domain import Domain
from dslprice_engines.pde.one_factor.hierarchy import Hierarchy
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.readout import exercised, own_side, read_out
from dslprice_engines.pde.one_factor.solution import Solution

_BUMP = 0.002
"""As a share of the scale on which the price bends."""
_SPOT_STEP = 0.02
"""In cells."""
_TIME_STEP = 1e-4
"""As a share of the time to the first date, or of a year."""
_LEAST_PERPETUAL_RATE = 1e-3
_LEAST_CARRY = 0.01


class Greeks:
    """The Greeks at one spot, from the last four of the `levels` that the price took."""

    def __init__(self, hierarchy: Hierarchy, levels: int, spot: float) -> None:
        self._hierarchy = hierarchy
        self._levels = range(levels)[-4:]
        self._spot = spot
        extrapolation = partial(extrapolate, order=error_budget.GREEK_ORDER)
        today = hierarchy.solution(self._levels[0]).typical(hierarchy.problem.timeline.initial)
        safety = 1.0 if own_side(hierarchy.problem, today, spot) is today else error_budget.BESIDE_VOLATILITY_KINK
        self._limit = GreekExtrapolation(extrapolation, [2**level for level in self._levels], safety).limit
        self._known_prices: dict[Problem, list[float]] = {}
        self._prices = self._prices_of(hierarchy.problem)
        self._size = spot + abs(self._prices[-1])
        self._life = hierarchy.problem.expiry
        """In years. With no expiry, the time in which discounting takes a factor of e."""
        if hierarchy.perpetual:
            self._life = 1 / max(hierarchy.problem.coefficients(math.inf).rate, _LEAST_PERPETUAL_RATE)

    def all(self, irreducible_error: float) -> dict[str, Bounded]:
        """Every Greek that the trade has, given the error of the price that comparing grids does not show."""
        hierarchy = self._hierarchy
        by_level = [_local_greeks(hierarchy.problem, hierarchy.solution(level), self._spot) for level in self._levels]
        found = {
            name: self._limit([greeks[name].value for greeks in by_level], finest.error)
            for name, finest in by_level[-1].items()
            if all(name in greeks for greeks in by_level)
        }
        found |= self._vega_and_rho()
        gaps = hierarchy.mesher.unresolved_gaps(2 ** self._levels[-1]) if hierarchy.mesher else []
        for worth, date in [(irreducible_error, self._life), *((self._size * gap.worth, gap.date) for gap in gaps)]:
            greatest = _greatest_greeks(hierarchy.domain, self._spot, date)
            found = {name: Bounded(value, error + worth * greatest[name]) for name, (value, error) in found.items()}
        return found

    def _prices_of(self, problem: Problem) -> list[float]:
        if problem not in self._known_prices:
            solutions = (self._hierarchy.solution(level, problem) for level in self._levels)
            self._known_prices[problem] = [read_out(problem, solution, self._spot).price for solution in solutions]
        return self._known_prices[problem]

    def _has_price(self, bumped: Problem | None) -> bool:
        """A bump may leave no model, a perpetual contract no finite value, or a bad volatility within reach."""
        if bumped is None or (self._hierarchy.perpetual and bumped.coefficients(math.inf).rate < 0):
            return False
        try:
            self._prices_of(bumped)
        except BadVolatility:
            return False
        return True

    def _vega_and_rho(self) -> dict[str, Bounded]:
        problem, life = self._hierarchy.problem, self._life
        # A bump must move the spot's law by a small share of its width, or it would leave the grid.
        shift = _BUMP * min(self._hierarchy.domain.scale(life), 1.0)
        full_bumps: dict[bumps.BumpedGreek, float] = {"vega": shift / math.sqrt(life), "rho": shift / life}
        shares = {"vega": 1.0, "rho": 1.0}
        ripple = 0.0
        if problem.timeline.rights:
            # A free boundary ends near E·r/D, so in a short life it moves far faster with the rate than the law does.
            rate, drift, _ = problem.coefficients(0.0)
            shares["rho"] = min(10 * max(abs(rate), abs(rate - drift), _LEAST_CARRY) * life, 1.0)
            # The price's error ripples as the boundary passes each node, and bumps this small take the ripple's slope.
            ripple = self._limit(self._prices).error * error_budget.CELLS_PER_SCALE * _BUMP
        found: dict[str, Bounded] = {}
        for name, bump in full_bumps.items():
            if greek := self._bumped(name, shares[name] * bump):
                found[name] = Bounded(greek.value, greek.error + ripple / bump)
        return found

    def _bumped(self, name: bumps.BumpedGreek, bump: float) -> Bounded | None:
        """A central difference, or a forward one if the model cannot be moved down; `None` if it cannot move up."""
        hierarchy, problem = self._hierarchy, self._hierarchy.problem
        models = {shift: bumps.bumped(problem.model, name, shift) for shift in (-bump, bump, 2 * bump)}
        moved = {shift: problem.under(model) for shift, model in models.items() if model is not None}
        is_central = self._has_price(moved.get(-bump))
        if not (self._has_price(moved.get(bump)) and (is_central or self._has_price(moved.get(2 * bump)))):
            return None
        difference = Difference.CENTRAL if is_central else Difference.THREE_POINT_FORWARD
        slopes, curvature_term = bumped(self._prices, lambda shift: self._prices_of(moved[shift]), bump, difference)
        assert curvature_term is not None
        # The next term is far smaller than the curvature's, unless the bump carries a free boundary past the spot.
        next_term = abs(curvature_term)
        if next_term <= error_budget.SMOOTH_BUMP * abs(slopes[-1]):
            next_term *= error_budget.SMOOTH_BUMP
        noise = error_budget.BUMP_ROUNDING
        if hierarchy.method.sor:
            noise += error_budget.BUMP_RESIDUAL * hierarchy.solution(self._levels[-1]).solver.residual
        truncation = next_term + error_budget.BUMP_TRUNCATION * abs(slopes[-1])
        return self._limit(slopes, truncation + noise * self._size / bump)


def _local_greeks(problem: Problem, solution: Solution, spot: float) -> dict[str, Bounded]:
    """Delta, gamma and theta on one grid, from three close readings of the polynomial that gives the price."""
    regime = problem.timeline.initial
    nodes = own_side(problem, solution.typical(regime), spot).spots
    i = min(max(int(nodes.searchsorted(spot)), 1), nodes.size - 1)
    cell = float(nodes[i] - nodes[i - 1])
    step = _SPOT_STEP * min(cell, spot)
    offset = step if spot - step < nodes[0] else -step if spot + step > nodes[-1] else 0.0  # Stay inside a barrier.
    readout = read_out(problem, solution, spot, *(spot + (offset + k * step) for k in (-1, 0, 1)))
    value, below, middle, above = readout.values.tolist()
    alignment = readout.alignment_error
    noise = error_budget.ROUNDING * (abs(value) + spot)
    noise += error_budget.ALIGNMENT_AS_NOISE * alignment * (step / cell) ** 2
    gamma = Bounded(
        (above - 2 * middle + below) / step**2,
        4 * noise / step**2 + error_budget.ALIGNMENT_IN_GAMMA * alignment / cell**2,  # The weights are 1, −2 and 1.
    )
    delta = Bounded(
        (above - below) / (2 * step) - offset * gamma.value,
        noise / step + error_budget.ALIGNMENT_IN_DELTA * alignment / cell,
    )
    found = {"delta": delta, "gamma": gamma}
    if 0.0 in problem.timeline.dated or (readout.exercised and 0.0 in problem.schedule.breaks):
        return found  # What holds today is gone a moment later, so the value has no rate of change.

    rate, drift, _ = problem.coefficients(0.0)
    diffusion = 0.5 * problem.variance_today(spot) * spot**2
    error = diffusion * gamma.error + abs(drift) * spot * delta.error
    if obstacle := readout.exercised:
        if problem.reads_regimes(obstacle):
            theta = _theta_between_steps(problem, obstacle, solution, spot)
        else:
            theta = _obstacle_theta(problem, obstacle, spot)
        return found | {"theta": Bounded(theta.value, theta.error + (error if alignment else 0.0))}
    source = problem.source(regime, problem.schedule.just_after(0.0), spot)
    return found | {
        "theta": Bounded(rate * value - source - drift * spot * delta.value - diffusion * gamma.value, error)
    }


def _obstacle_theta(problem: Problem, right: Rule, spot: float) -> Bounded:
    """The rate at which the exercise value changes with time, by a three-point forward difference."""
    step = _TIME_STEP * min([*problem.schedule.dates[1:], 1.0])

    def amount_at(time: float) -> Sequence[float]:
        return [float(problem.amount(right, time, spot))]

    now = amount_at(0.0)
    (slope,), curvature_term = bumped(now, amount_at, step, Difference.THREE_POINT_FORWARD)
    assert curvature_term is not None
    rounding = error_budget.OBSTACLE_ROUNDING * (abs(now[0]) + spot) / step
    return Bounded(slope, error_budget.OBSTACLE_CURVATURE * abs(curvature_term) + rounding)


def _theta_between_steps(problem: Problem, obstacle: Rule, solution: Solution, spot: float) -> Bounded:
    """The same for an obstacle that reads other regimes, which are known only on the grid's own steps."""
    if not solution.next_steps:  # With no expiry and no dates, nothing changes.
        return Bounded(0.0, 0.0)
    rows = [solution.slices, *solution.next_steps]
    times = [max(slices[obstacle.regime].time, problem.schedule.just_after(0.0)) for slices in rows]
    readouts = [exercised(problem, obstacle, *row, np.array([spot])) for row in zip(rows, times, strict=True)]
    slope = np.gradient([readout.price for readout in readouts], times, edge_order=2)[0]
    noise = max(readout.alignment_error for readout in readouts) + error_budget.OBSTACLE_ROUNDING * (
        abs(readouts[0].price) + spot
    )
    return Bounded(float(slope), 4 * noise / (times[1] - times[0]))  # The weights are about −3/2, 2 and −1/2.


def _greatest_greeks(domain: Domain, spot: float, date: float) -> dict[str, float]:
    """The Greeks, at most, of a value of size 1 that is decided on a date: it varies on the scale of the spot's law."""
    deviation = min(domain.scale(date), 1.0)
    rate, drift, variance = domain.problem.coefficients(0.0)
    delta = error_budget.STEEPEST_DENSITY / (spot * deviation)
    gamma = delta**2
    return {
        "delta": delta,
        "gamma": gamma,
        "theta": abs(rate) + abs(drift) * spot * delta + 0.5 * variance * spot**2 * gamma,
        "vega": error_budget.STEEPEST_DENSITY * math.sqrt(date) / deviation,
        "rho": date * (1 + spot * delta),
    }
