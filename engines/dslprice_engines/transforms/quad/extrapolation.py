"""The limit of a sequence of runs, and a bound on its error."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from dslprice.plugin import Array, AtState, Binary, Declined, If, Rule, variables
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.problem import Problem

Orders = tuple[float, ...]
"""The powers of the step in a run's error, the leading one first. There are none if the steps are exact."""
SMOOTH_RIGHT: Orders = (1.0, 1.5)
"""The value meets the stop amount with the same slope, so a late stop loses the square of the overshoot."""
ROUGH_RIGHT: Orders = (0.5, 1.0)
"""At a cap or a jump of the stop amount it loses the overshoot itself. An exercise boundary is off by as much."""
TRAPEZOIDAL: Orders = (2.0, 1.5)
"""Running amounts, and curved barriers. The second power comes of a kink or a barrier."""
_LEAST_PEAK = 1e-6
"""As a share of the amounts' size: a lower one may be rounding, or a smooth bend."""
_BESIDE = 1e-9
"""In x: just to one side of a jump."""


def limit(runs: Sequence[Array], orders: Orders) -> tuple[Array, Array]:
    """Richardson's extrapolation of runs whose steps halve, and its error: that of removing the first order alone."""
    if not orders:
        return runs[-1], budget.SAFETY * np.abs(runs[-1] - runs[-2])
    columns = [np.array(runs[-budget.LEAST_RUNS :])]
    for order in orders:
        columns.append(columns[-1][1:] + np.diff(columns[-1], axis=0) / (2**order - 1))
    earlier, last = np.abs(np.diff(columns[1], axis=0))
    return columns[-1][-1], budget.SAFETY * np.maximum(last, budget.EARLIER_CHANGE * earlier)


def orders_of(problem: Problem) -> Orders:
    """The law of the error in the price."""
    if not problem.needs_extrapolation:
        return ()
    if not problem.timeline.rights:
        return TRAPEZOIDAL
    if len({right.chooser for right in problem.timeline.rights}) > 1:
        return ROUGH_RIGHT  # One party's amount caps the other's.
    distance = 1e-4 * problem.life.deviation
    is_rough = peak_height(problem, distance, narrow_only=False) > _LEAST_PEAK * problem.size
    return ROUGH_RIGHT if is_rough else SMOOTH_RIGHT


def peak_height(problem: Problem, distance: float, narrow_only: bool) -> float:
    """How far an `anytime` stop amount rises, at a kink or a narrow feature, above its chord over ± a distance in x.

    With `narrow_only`, just where another kink lies within two such distances. A path can cross that peak between two
    dates, and so no run need show what it is worth. A peak with no width at all is declined.
    """
    height = 0.0
    offers = {
        (right.amount, right.condition, right.chooser): _offer(right, problem.size) for right in problem.timeline.rights
    }
    for step in problem.steps(0) if offers else ():
        time = (step.start + step.end) / 2
        for rule in offers.values():
            spots = np.unique(problem.cuts([rule], time))
            if _peaks_at_a_point(problem, rule, spots, time):
                raise Declined("cannot see a stop amount that is paid at one exact spot; use >= or <=")
            x = np.log(spots / problem.model.S)
            if narrow_only:
                close = np.diff(x) < 2 * distance
                x = np.concatenate((x[:-1][close], x[1:][close], (x[:-1] + x[1:])[close] / 2))
            if x.size:
                points = x + np.array([[-distance], [distance], [-_BESIDE], [0.0], [_BESIDE]])
                amounts = AtState(problem.state(points, time)).amount(rule, 0.0) + np.zeros(points.shape)
                height = max(height, float((amounts[2:].max(axis=0) - amounts[:2].mean(axis=0)).max()))
    return height


def _offer(right: Rule, size: float) -> Rule:
    """The right with its amount as its chooser sees it, and far lower where its condition fails."""
    amount = right.amount if right.chooser == "holder" else -right.amount
    return attrs.evolve(right, amount=If(right.condition, amount, amount - size) if right.condition else amount)


def _peaks_at_a_point(problem: Problem, rule: Rule, spots: Array, time: float) -> bool:
    """Whether the amount tests the spot for equality, or at one of these spots jumps above both of its sides."""
    comparisons = (node for node in rule.amount.walk() if type(node) is Binary and node.operator in ("==", "!="))
    if any("S" in variables(node) for node in comparisons):
        return True
    points = spots * (1 + np.array([[-budget.ROUNDING], [0.0], [budget.ROUNDING]]))
    below, on, above = AtState(problem.options.state(points, time)).amount(rule, 0.0) + np.zeros(points.shape)
    return bool((on - np.maximum(below, above) > _LEAST_PEAK * (problem.size + np.abs(on))).any())
