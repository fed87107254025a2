"""The zero-volatility pricer. Its bound comes from valuing the timeline again on paths perturbed by their rounding."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import (
    Array,
    BoundaryPoint,
    Contract,
    Declined,
    Estimate,
    HasBlackVolatility,
    Request,
    Timeline,
    shapes,
    timeline_of,
)
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.zero_volatility.path import DeterministicPath
from dslprice_engines.analytic.closed_form.zero_volatility.valuation import Valuation
from dslprice_engines.common.sampled_boundary import times_left
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.numerics.reals import exprel
from dslprice_engines.numerics.rounded import UNIT

_LARGEST_EXPONENT = 600
_PERPETUAL_EXPONENT = 200.0
"""A perpetual contract is followed until its rates have compounded to about e to this power."""
_PERPETUAL_YEARS = 1e4
"""Or, with no rates at all, for this long."""


def price_at_zero_volatility(contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
    """The estimate of any contract along the spot's deterministic path."""
    timeline = timeline_of(contract)
    schedule = Schedule(timeline, model)
    horizon, exponent = _horizon(schedule, model)
    if exponent > _LARGEST_EXPONENT:
        raise OverflowError
    dates = len(schedule.dividends) + sum(len(path.times or ()) for path in timeline.statistics)
    rounding = (budget.PATH_ROUNDINGS + budget.PATH_ROUNDINGS_PER_LOG * exponent + dates) * UNIT
    if type(contract.shape) is shapes.American and not model.terms():
        return _american(contract.shape, model, rounding, request)
    date_groups = _date_groups(timeline)

    def valuation(horizon: float, perturbation: float = 0.0) -> Valuation:
        with np.errstate(all="ignore"):
            return Valuation(timeline, DeterministicPath(schedule, model, horizon, perturbation), date_groups)

    central = valuation(horizon)
    price = central.value
    changes = [abs(valuation(horizon, shift).value - price) for shift in (rounding, -rounding)]
    truncation = abs(valuation(0.5 * horizon).value - price) if timeline.expiry == math.inf else 0.0
    error = max(*changes, truncation) + central.error + rounding * (central.size + model.S)
    if not math.isfinite(price + error):
        raise OverflowError
    if truncation > budget.SETTLED_PERPETUAL * model.S:
        raise Declined("the value does not settle as the horizon grows, and may be infinite")
    return _estimate(price, float(error), central.stops_at_once)


def _estimate(
    price: float, error: float, stops_at_once: bool, boundary: tuple[BoundaryPoint, ...] | None = None
) -> Estimate:
    notes = ("the holder does best to stop at once",) if stops_at_once else ()
    return Estimate("exact", price + 0.0, error, {"formula": "zero volatility"}, notes, boundary=boundary)


def _american(shape: shapes.American, model: HasBlackVolatility, rounding: float, request: Request) -> Estimate:
    """At constant rates the discounted payoff is greatest today, at expiry, or at the one time where it is stationary.

    An option chain asks for this price, the least at any volatility, for each quote that has no implied volatility.
    """
    r, D, _ = model.constants()
    times = [0.0, shape.expiry]
    if r != D and (min(r, D) > 0 or max(r, D) < 0):
        log_ratio = math.log(abs(r)) - math.log(abs(D)) + math.log(shape.strike) - math.log(model.S)
        times.append(min(max(log_ratio / (r - D), 0.0), shape.expiry))
    legs = [(model.S * math.exp(-D * time), shape.strike * math.exp(-r * time)) for time in times]
    payoffs = [max(shape.side * (asset - cash), 0.0) for asset, cash in legs]
    today, at_expiry, *_ = payoffs
    if not math.isfinite(error := rounding * max(map(sum, legs))):
        raise OverflowError
    boundary = _american_boundary(shape, model) if request.boundary else None
    return _estimate(max(payoffs), error, at_expiry < today == max(payoffs), boundary)


def _horizon(schedule: Schedule, model: HasBlackVolatility) -> tuple[float, float]:
    """How far to follow the path, and the most that the log of any growth or discount factor reaches on the way."""
    fastest = max(abs(r) + abs(D) for r, D, _ in map(model.forwards, (0.0, *model.breaks())))
    if schedule.timeline.expiry < math.inf:
        return schedule.horizon, fastest * schedule.horizon
    return 2 * schedule.horizon + (_PERPETUAL_EXPONENT / fastest if fastest else _PERPETUAL_YEARS), _PERPETUAL_EXPONENT


def _date_groups(timeline: Timeline) -> list[Array]:
    """The dates, grouped by their rules. The expiry stands alone, since nothing applies after it."""
    groups: dict[object, list[float]] = {}
    for date, rules in timeline.dated.items():
        if date < timeline.expiry:
            groups.setdefault(rules, []).append(date)
    last = [[timeline.expiry]] if timeline.expiry < math.inf else []
    return [np.array(dates) for dates in (*groups.values(), *last)]


def _american_boundary(shape: shapes.American, model: HasBlackVolatility) -> tuple[BoundaryPoint, ...]:
    """The exercise region: where stopping beats waiting both a moment and to expiry, as the payoff turns only once."""
    r, D, _ = model.constants()
    points = []
    for time_left in times_left(shape.expiry):
        low, high = (shape.strike, math.inf) if shape.side > 0 else (0.0, shape.strike)
        for wait in (0.0, time_left):
            # Stopping needs spot·gain ≥ cost. Each is what exercise earns or spends, per year of the wait.
            gain = shape.side * D * exprel(-D * wait)
            cost = shape.side * shape.strike * r * exprel(-r * wait)
            if gain:
                low, high = (max(low, cost / gain), high) if gain > 0 else (low, min(high, cost / gain))
            elif cost >= 0:
                high = low
        stop = ((low, None if high == math.inf else high),) if low < high else ()
        points.append(BoundaryPoint(shape.expiry - time_left, stop))
    return tuple(points)
