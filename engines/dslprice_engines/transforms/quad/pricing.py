"""Refine the induction until its bound meets the tolerance, and read off the price and the Greeks."""

from __future__ import annotations

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from dslprice.plugin import (
    Array,
    AtState,
    Contract,
    Declined,
    Estimate,
    HasBlackVolatility,
    Model,
    Refinement,
    Request,
    across_date,
    has_ability,
    normal_cdf,
    roll_back,
)
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.boundary import exercise_boundary
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.extrapolation import Orders, limit, orders_of, peak_height
from dslprice_engines.transforms.quad.induction import Continuation, induct
from dslprice_engines.transforms.quad.laws import FourierLaw
from dslprice_engines.transforms.quad.panels import TO_COEFFICIENTS, nodes_of
from dslprice_engines.transforms.quad.problem import Problem


class Run(NamedTuple):
    """What one induction gives."""

    today: Continuation
    values: Array
    """Of going on from today's spot, by regime. Today's own choice would hide the law of the error, so it comes last."""
    floor: float
    """The part of the error that comparing runs may not show."""
    steps: int
    panels: int
    seconds: float


def estimate(contract: Contract, model: Model, request: Request) -> Estimate:
    problem = Problem(contract, model)
    orders = orders_of(problem)
    runs = _refine(problem, orders, request.tol)
    values, error = _limit(problem, runs, orders)
    if not math.isfinite(error):
        raise Declined("its prices do not settle as the dates are doubled")
    greeks, greek_errors = _greeks(problem, runs, orders, error) if request.greeks else (None, None)
    boundary, notes = exercise_boundary(contract, problem) if request.boundary else (None, ())
    rows = [
        Refinement(f"{run.panels} panels × {run.steps} steps", _price(problem, run.values), run.seconds, fineness)
        for run in (runs if request.convergence else ())
        for fineness in [run.steps if orders else 1 / run.today.lattice.width]
    ]
    return Estimate(
        "numerical",
        _price(problem, values),
        error,
        details={"steps": runs[-1].steps, "panels": runs[-1].panels},
        notes=notes,
        greeks=greeks,
        greek_errors=greek_errors,
        boundary=boundary,
        convergence=tuple(rows),
    )


def _refine(problem: Problem, orders: Orders, tol: float) -> list[Run]:
    """Ever finer runs, until the tolerance, the floor or a work limit is reached."""
    least = budget.LEAST_RUNS if orders else 2
    if sum(problem.step_counts) << (least - 1 if orders else 0) > budget.MOST_STEPS:
        raise Declined(
            f"would need more than {budget.MOST_STEPS:,} steps: the dates are too many, two barriers too close, "
            "or the drift too strong beside the volatility"
        )
    runs = [_run(problem, level) for level in range(least)]
    while _limit(problem, runs, orders)[1] > max(tol, 2 * runs[-1].floor):
        if 2 * runs[-1].steps > budget.ENOUGH_STEPS if orders else len(runs) == budget.MOST_DATED_RUNS:
            break
        try:
            runs.append(_run(problem, len(runs)))
        except Declined:  # A work limit: the runs so far stand.
            break
    return runs


def _run(problem: Problem, level: int) -> Run:
    started = perf_counter()
    doublings = level if problem.needs_extrapolation else 0
    resolution = Resolution.at(level / 4 if problem.timeline.rights else min(level, 2 + level / 8))
    steps = problem.steps(doublings)
    on_circle = isinstance(problem.law, FourierLaw)
    panels, largest = 0, 0.0
    for today in induct(problem, steps, resolution):
        panels = max(panels, today.pieces.low.size)
        largest = max(largest, float(np.abs(today.pieces.values).max())) if on_circle else 0.0
    values = today(np.zeros((1, 1)))[:, 0, 0]
    size = problem.size * max(problem.model.discount(0.0, problem.timeline.expiry), 1.0) + float(np.abs(values).max())
    floor = size * (budget.FLOOR * math.sqrt(len(steps)) + budget.ROUNDING / min(step.deviation for step in steps))
    floor += largest * (budget.ROUNDING * len(steps) + normal_cdf(-resolution.deviations))
    floor += problem.options.error * problem.model.S * _most_payments(problem)
    return Run(today, values, floor, len(steps), panels, perf_counter() - started)


def _most_payments(problem: Problem) -> float:
    """How many amounts one path can be paid, with a year of a running amount as one."""
    timeline = problem.timeline
    repeated = sum(len(dates) for rule, dates in timeline.schedules.items() if rule.target is not None)
    return 1 + repeated + len(timeline.flows) * timeline.expiry


def _limit(problem: Problem, runs: list[Run], orders: Orders) -> tuple[Array, float]:
    """The values by regime, and a bound on their errors, which is infinite if the runs do not settle."""
    values, errors = limit([run.values for run in runs], orders)
    last = runs[-1]
    error = float(errors.max()) + last.floor
    if problem.timeline.rights:
        error += peak_height(problem, last.today.step.deviation, narrow_only=True)
    if orders:
        *earlier, change = np.abs(np.diff([run.values for run in runs[-budget.LEAST_RUNS :]], axis=0)).max(axis=1)
        if change > last.floor and budget.LEAST_CONTRACTION * change > max(earlier):
            return values, math.inf
    return values, error


def _price(problem: Problem, values: Array) -> float:
    """The price, given the values of going on: today's rules are applied to them."""
    timeline, schedule = problem.timeline, problem.schedule
    now, after = (AtState(problem.state(0.0, time)) for time in (0.0, schedule.just_after(0.0)))
    rules = across_date(timeline, 0.0, before=now, on=now, after=after)
    return float(roll_back(rules, timeline.initial, values.__getitem__))


def _greeks(
    problem: Problem, runs: list[Run], orders: Orders, error: float
) -> tuple[dict[str, float], dict[str, float]]:
    """Delta and gamma from the continuation value, and theta from them. What is left out is found by bumping."""
    timeline, model, today = problem.timeline, problem.model, runs[-1].today
    deviation, pieces = today.step.deviation, today.pieces
    near = (pieces.high > -budget.NEAR_BOUNDARY * deviation) & (pieces.low < budget.NEAR_BOUNDARY * deviation)
    exercised = pieces.exercised[near] if timeline.rights else np.zeros(1, dtype=bool)
    if 0.0 in timeline.dated or 0.0 in problem.schedule.breaks or exercised.any():
        return {}, {}
    (slope, convexity), errors = limit([_derivatives(run.today) for run in runs], orders)
    noise = runs[-1].floor * budget.DERIVATIVE_NOISE / deviation
    slope_error, convexity_error = errors + np.array([noise, noise / deviation])
    greeks = {"delta": slope / model.S, "gamma": convexity / model.S**2}
    greek_errors = {"delta": slope_error / model.S, "gamma": convexity_error / model.S**2}
    if has_ability(model, HasBlackVolatility):
        rate, dividend_yield, volatility = model.forwards(0.0)
        flow = timeline.regimes[timeline.initial].flow
        income = AtState(problem.state(0.0, 0.0)).amount(flow) if flow else 0.0
        value = limit([run.values for run in runs], orders)[0][timeline.initial]
        carry, diffusion = rate - dividend_yield, volatility**2 / 2
        greeks["theta"] = rate * value - carry * slope - diffusion * convexity - income
        greek_errors["theta"] = abs(rate) * error + abs(carry) * slope_error + diffusion * convexity_error
    return greeks, greek_errors


def _derivatives(today: Continuation) -> Array:
    """S·∂V/∂S and S²·∂²V/∂S² at today's spot, from a polynomial on a panel that stops short of the barriers."""
    regime, deviation = today.problem.timeline.initial, today.step.deviation
    levels = [barrier.at_start for barrier in today.barriers if barrier.rule.regime == regime]
    low = max([-deviation, *(level for level in levels if level < 0)])
    high = min([deviation, *(level for level in levels if level > 0)])
    coefficients = today.of_later_amounts(nodes_of(np.array([low]), np.array([high])))[regime, 0] @ TO_COEFFICIENTS
    place = -(high + low) / (high - low)
    first, second = (chebyshev.chebval(place, chebyshev.chebder(coefficients, n, 2 / (high - low))) for n in (1, 2))
    return np.array([first, second - first])
