"""The Greeks' bumps and difference stencils. Each bump is a small share of the scale on which the price bends."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Model
from dslprice_engines.common.bumps import bumped
from dslprice_engines.montecarlo.path_statistics import is_watching
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.simulation import Estimator

SPOT_BUMP = 0.08
"""As a share of the spot's deviation at expiry."""
_PARAMETER_BUMP = 0.03


class Stencil(NamedTuple):
    """A derivative's weights by the number of bumps. `cruder` has about four times the error, or a lower order."""

    derivative: int
    weights: dict[int, float]
    cruder: dict[int, float]


_CENTRAL = Stencil(1, {-1: -0.5, 1: 0.5}, {-2: -0.25, 2: 0.25})
_CENTRAL_SECOND = Stencil(2, {-1: 1.0, 0: -2.0, 1: 1.0}, {-2: 0.25, 0: -0.5, 2: 0.25})
_FORWARD = Stencil(1, {0: -1.5, 1: 2.0, 2: -0.5}, {0: -1.0, 1: 1.0})
_FORWARD_SECOND = Stencil(2, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}, {0: 1.0, 1: -2.0, 2: 1.0})


class Bump(NamedTuple):
    """One input's bump, and the Greeks that come of it."""

    size: float
    scale: float
    """The move over which the price bends."""
    estimator: Callable[[float], Estimator | None]
    """For a move of the input; `None` if it has no room for it."""
    stencils: dict[str, Stencil]


def bumps_of(base: Estimator) -> Iterator[Bump]:
    """The bumps of the spot, the volatility, the time and the rate."""
    simulation, problem = base.simulation, base.simulation.problem
    model, expiry = problem.model, problem.expiry

    def under(moved: Model | None) -> Estimator | None:
        return None if moved is None else Estimator(simulation, base.grid, problem.under(moved))

    total_deviation = math.sqrt(problem.process.variance(expiry))
    deviation = min(max(total_deviation, 1e-3), 1.0)
    size, stencils = _spot_bump(problem, SPOT_BUMP * deviation * model.S)
    yield Bump(size, deviation * model.S, lambda move: under(model.shifted("S", move)), stencils)

    if (volatility := model.volatility_level()) is not None:
        scale = max(volatility, 0.01) / max(total_deviation, 1.0)
        size = _PARAMETER_BUMP * scale
        stencil = _CENTRAL if volatility > 2 * size else _FORWARD
        yield Bump(size, scale, lambda move: under(bumped(model, "vega", move)), {"vega": stencil})

    first_date = simulation.discretisation.dates[1]

    def later(time: float) -> Estimator:
        return Estimator(simulation, base.grid.starting_at(time, first_date))

    scale = math.sqrt(first_date) * math.sqrt(expiry)
    yield Bump(min(0.02 * expiry, 0.04 * first_date), scale, later, {"theta": _FORWARD})

    scale = min(deviation / expiry, 2.0)
    yield Bump(_PARAMETER_BUMP * scale, scale, lambda move: under(bumped(model, "rho", move)), {"rho": _CENTRAL})


def _spot_bump(problem: Problem, size: float) -> tuple[float, dict[str, Stencil]]:
    """The signed size and the stencils. Beside a level at which the price is not smooth, bumps lead away from it."""
    room = _room_for_spot(problem)
    least_room = min(room.values())
    drift = abs(math.log(problem.model.growth(0.0, problem.expiry)))
    if drift and least_room < 3 * size:  # Beside a barrier the price bends within σ²/|r − D| of it.
        boundary_layer = problem.model.S * problem.process.variance(problem.expiry) / drift
        size = min(size, max(SPOT_BUMP * boundary_layer, 0.01 * size))
    if least_room > size:  # The stencils span two bumps or three, and leave a tenth to spare.
        return min(size, least_room / 2.2), {"delta": _CENTRAL, "gamma": _CENTRAL_SECOND}
    away = max(room, key=room.__getitem__)
    return away * min(size, room[away] / 3.3), {"delta": _FORWARD, "gamma": _FORWARD_SECOND}


def _room_for_spot(problem: Problem) -> dict[int, float]:
    """By side, the distance to a barrier that is watched today, or to where a running extreme makes gamma jump.

    That is where the spot would at once set a new extreme, or carry one past a strike.
    """
    timeline, spot = problem.timeline, problem.model.S
    triggers = [rule.trigger for rule in (*timeline.barriers, *timeline.dated.get(0.0, ())) if rule.trigger]
    levels = [(problem.levels(trigger, np.zeros(1)).item(), trigger.direction) for trigger in triggers]
    extremes = [path for path in timeline.statistics if not path.is_average and is_watching(path, 0.0)]
    if extremes:
        records = [path.so_far for path in extremes if path.so_far]
        levels += [(level, 0) for level in (*problem.constants(), *records) if level != spot]
    room = {-1: math.inf, 1: math.inf}
    for level, direction in levels:
        side = direction if level == spot else int(math.copysign(1, level - spot))
        room[side] = min(room[side], abs(level - spot))
    return room
