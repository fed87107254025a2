"""Greeks as differences between bumped estimators that share their random numbers and their exercise policy.

Each difference is taken path by path, so it has a standard error of its own. It is also taken by a cruder stencil,
and the gap between the two bounds the error that the size of the bump leaves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import dslprice_engines.montecarlo.error_budget as budget
from dslprice.plugin import If, Timeline
from dslprice_engines.montecarlo.bumps import SPOT_BUMP, Bump, bumps_of
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Mean
from dslprice_engines.montecarlo.simulation import Estimator, Sample

_WORK = 7e8
_MOST_WORK_FACTOR = 12
"""Both the scenarios and the work of each grow with the number of assets."""
_FEWEST_PATHS, _MOST_PATHS = 2048, 2**22

Greeks = dict[str, float]


class _Difference(NamedTuple):
    """A Greek as a weighted sum of estimators, by their places in a list."""

    weights: dict[int, float]
    gap_weights: dict[int, float]
    bump: Bump
    derivative: int


def greeks_of(base: Estimator, paths: int | None, exercises_today: bool) -> tuple[Greeks, Greeks]:
    """The Greeks and their errors. If the holder `exercises_today`, they are those of the exercise value."""
    simulation, timeline = base.simulation, base.simulation.problem.timeline
    is_biased = simulation.discretisation.is_biased
    if simulation.with_euler_step:
        base = Estimator(simulation, base.grid)
    if is_biased and (parts := simulation.refinement_needed()) > 1:  # Their bias could not be judged on so few steps.
        base = Estimator(simulation, base.grid.refined(parts)[0])
    estimators, differences = _differences(base)
    places = range(len(estimators))
    values = np.array([[each.weights.get(n, 0.0) for n in places] for each in differences.values()])
    gaps = np.array([[each.gap_weights.get(n, 0.0) for n in places] for each in differences.values()])

    today = np.array([estimator.value_if_exercised_today for estimator in estimators])
    if exercises_today and np.isfinite(today).all():
        bounds = np.abs(gaps @ today) + budget.ROUNDING * np.abs(values) @ np.abs(today)
        greeks = dict(zip(differences, (values @ today).tolist(), strict=True))
        return greeks, dict(zip(differences, bounds.tolist(), strict=True))

    # The sample's sums are all the Greeks, then their gaps, then perhaps their changes under steps twice as long.
    weights = np.vstack([values, gaps])
    measures_bias = is_biased and simulation.policy is None and len(base.grid.steps) <= budget.FINE_STEPS
    if measures_bias:
        estimators += [estimator.coarsened() for estimator in estimators]
        weights = np.block([[weights, 0 * weights], [values, -values]])
    sample = Sample(Stream.GREEKS, estimators, weights)
    affordable = _WORK * min(len(simulation.problem.spots) ** 2, _MOST_WORK_FACTOR) / (sample.work + 2 * len(weights))
    if simulation.uses_sobol:
        affordable = 2 ** round(math.log2(affordable))
    sample.extend_to(paths or min(max(int(affordable), _FEWEST_PATHS), _MOST_PATHS))

    greeks, errors, gap_sizes = {}, {}, {}
    for n, (name, difference) in enumerate(differences.items()):
        greek, gap = sample.mean(n), sample.mean(len(values) + n)
        bias = sample.mean(2 * len(values) + n) if measures_bias else Mean(0.0, 0.0)
        # A bump can carry a path across a jump in the payoff, but otherwise moves its value only in proportion.
        smooth_sensitivity = 1 / difference.bump.scale**difference.derivative
        floor = sample.floor(n, np.abs(values[n]).sum() / 2 if _has_jumps(simulation.problem) else smooth_sensitivity)
        noise = math.hypot(greek.standard_error, budget.GAP_NOISE * gap.standard_error, bias.standard_error)
        greeks[name], gap_sizes[name] = greek.value, abs(gap.value)
        errors[name] = budget.STANDARD_ERRORS * noise + budget.GAP * abs(gap.value) + floor
        errors[name] += simulation.problem.step_bias * abs(bias.value)
    for delta in [name for name in differences if name.startswith("delta") and _may_kink_today(timeline)]:
        gamma, bump = delta.replace("delta", "gamma"), abs(differences[delta].bump.size)
        errors[delta] += budget.KINK_FROM_GAMMA_GAP * gap_sizes[gamma] * bump
        kink = budget.KINK_FROM_GAMMA_GAP * gap_sizes[gamma] + budget.KINK_FROM_DELTA_GAP * gap_sizes[delta] / bump
        errors[gamma] += kink
        if kink > budget.UNBOUNDED_GAMMA * abs(greeks[gamma]):
            del errors[gamma]
    return greeks, errors


def _differences(base: Estimator) -> tuple[list[Estimator], dict[str, _Difference]]:
    """The base and all bumped estimators, and each Greek as a sum of them."""
    estimators, differences = [base], {}
    for bump in bumps_of(base):
        counts = sorted({count for each in bump.stencils.values() for count in (*each.weights, *each.cruder)} - {0})
        moved = [estimator for count in counts if (estimator := bump.estimator(count * bump.size))]
        if len(moved) < len(counts):
            continue
        places = {0: 0} | {count: len(estimators) + n for n, count in enumerate(counts)}
        estimators += moved
        for name, (derivative, fine, cruder) in bump.stencils.items():
            unit = bump.size**derivative
            weights = {places[count]: weight / unit for count, weight in fine.items()}
            gap = {place: (fine.get(count, 0.0) - cruder.get(count, 0.0)) / unit for count, place in places.items()}
            differences[name] = _Difference(weights, gap, bump, derivative)
    return estimators, differences


def _may_kink_today(timeline: Timeline) -> bool:
    """Whether something is decided before the spot can stray by one bump, so that nothing smooths its kink or jump."""
    for path in timeline.statistics:
        fixings = zip(path.times or (), path.weights, strict=True)
        deciding = [time for time, weight in fixings if weight][-1:] if path.is_average else (path.times or ())[:1]
        if deciding and deciding[0] <= SPOT_BUMP**2 * timeline.expiry:
            return True
    return 0.0 in timeline.dated


def _has_jumps(problem: Problem) -> bool:
    if problem.draws_touches or any(rule.trigger for rule in problem.timeline.schedules):
        return True
    return any(
        rule.condition is not None or any(type(node) is If for node in expr.walk())
        for rule in problem.timeline.rules()
        for expr in (rule.amount, *dict(rule.changes).values())
    )
