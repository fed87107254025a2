"""The Greeks' bumps and difference stencils. Each bump is a small share of the scale on which the price bends."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import attrs
import numpy as np

from dslprice.plugin import Assets, Expr, Model, ParameterError, State, assets_of, evaluate, for_each_asset, with_asset
from dslprice_engines.common.bumps import bumped
from dslprice_engines.montecarlo.path_statistics import is_watching
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.simulation import Estimator

SPOT_BUMP = 0.08
"""As a share of the spot's deviation at expiry."""
_PARAMETER_BUMP = 0.03
_WIDER_FOR_TOUCHES = 2.5
"""A touch of a figure is drawn, so a bump moves a few paths' values by much. Wider bumps have less of that noise."""
_CORRELATION_BUMP, _CORRELATION_HALVINGS = 0.1, 10
_SLOPE_BUMP = 1e-6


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
    """The bumps of each spot and each volatility, then of the time, the rate and any correlation."""
    simulation, problem = base.simulation, base.simulation.problem
    model, expiry = problem.model, problem.expiry
    width = _WIDER_FOR_TOUCHES if problem.watches_figures and problem.draws_touches else 1.0

    def under(moved: Model | None) -> Estimator | None:
        return None if moved is None else Estimator(simulation, base.grid, problem.under(moved))

    def own_bumps(index: int, asset: Model) -> Iterator[Bump]:
        def under_own(moved: Model | None) -> Estimator | None:
            return under(moved and with_asset(model, index, moved))

        suffix = f"[{index + 1}]" if len(problem.spots) > 1 else ""
        total_deviation = math.sqrt(problem.process.assets[index].variance(expiry))
        scale = _held(total_deviation) * asset.S
        size, first, second = _spot_bump(problem, index, width * SPOT_BUMP * _held(total_deviation) * asset.S)
        stencils = {f"delta{suffix}": first, f"gamma{suffix}": second}
        yield Bump(size, scale, lambda move: under_own(asset.shifted("S", move)), stencils)

        if (volatility := asset.volatility_level()) is not None:
            scale = max(volatility, 0.01) / max(total_deviation, 1.0)
            size = width * _PARAMETER_BUMP * scale
            stencil = _CENTRAL if volatility > 2 * size else _FORWARD
            yield Bump(size, scale, lambda move: under_own(bumped(asset, "vega", move)), {f"vega{suffix}": stencil})

    for index, asset in enumerate(assets_of(model)):
        yield from own_bumps(index, asset)

    first_date = simulation.discretisation.dates[1]

    def later(time: float) -> Estimator:
        return Estimator(simulation, base.grid.starting_at(time, first_date))

    scale = math.sqrt(first_date) * math.sqrt(expiry)
    yield Bump(width * min(0.02 * expiry, 0.04 * first_date), scale, later, {"theta": _FORWARD})

    def at_rate(move: float) -> Estimator | None:
        return under(for_each_asset(model, lambda asset: asset.shifted("r", move)))

    scale = min(_held(math.sqrt(problem.process.variance(expiry))) / expiry, 2.0)
    yield Bump(width * _PARAMETER_BUMP * scale, scale, at_rate, {"rho": _CENTRAL})

    if type(model) is Assets and len(model.assets) > 1:
        # The price bends as the root of the distance to a singular matrix, at which it has no derivative to show.
        room = min(_room_for_correlation(model, side) for side in (-1, 1))
        if room > 0:
            size = width * _CORRELATION_BUMP * room
            yield Bump(size, room, lambda move: under(model.with_correlation_shift(move)), {"correlation": _CENTRAL})


def _held(deviation: float) -> float:
    return min(max(deviation, 1e-3), 1.0)


def _room_for_correlation(model: Assets, side: int) -> float:
    """How far all correlations can move to one side, to within a half; 0 if hardly at all."""
    for room in 0.5 ** np.arange(_CORRELATION_HALVINGS):
        with suppress(ParameterError):
            model.with_correlation_shift(side * float(room))
            return float(room)
    return 0.0


def _spot_bump(problem: Problem, index: int, size: float) -> tuple[float, Stencil, Stencil]:
    """The signed size and the stencils. Beside a level at which the price is not smooth, bumps lead away from it."""
    room, asset = _room_for_spot(problem, index), problem.process.assets[index]
    least_room = min(room.values())
    drift = abs(problem.log_growths(0.0, problem.expiry)[index])
    if drift and least_room < 3 * size:  # Beside a barrier the price bends within σ²/|r − D| of it.
        boundary_layer = asset.model.S * asset.variance(problem.expiry) / drift
        size = min(size, max(SPOT_BUMP * boundary_layer, 0.01 * size))
    if least_room > size:  # The stencils span two bumps or three, and leave a tenth to spare.
        return min(size, least_room / 2.2), _CENTRAL, _CENTRAL_SECOND
    away = max(room, key=room.__getitem__)
    return away * min(size, room[away] / 3.3), _FORWARD, _FORWARD_SECOND


def _room_for_spot(problem: Problem, index: int) -> dict[int, float]:
    """By side, the distance to a barrier that is watched today, or to where a running extreme makes gamma jump.

    That is where the spot would at once set a new extreme, or carry one past a strike. A figure is taken to be linear.
    """
    timeline = problem.timeline
    triggers = [rule.trigger for rule in (*timeline.barriers, *timeline.dated.get(0.0, ())) if rule.trigger]
    levels = [(each.underlying, float(problem.level(each, 0.0)), each.direction) for each in triggers]
    for path in timeline.statistics:
        if not path.is_average and is_watching(path, 0.0):
            levels += [(path.underlying, level, 0) for level in (*problem.constants(), path.so_far) if level]
    room = {-1: math.inf, 1: math.inf}
    for underlying, level, direction in levels:
        today, slope = _value_and_slope(problem, underlying, index)
        if slope and (side := int(np.sign(slope * ((level - today) or direction)))):
            room[side] = min(room[side], abs((level - today) / slope))
    return room


def _value_and_slope(problem: Problem, underlying: Expr, index: int) -> tuple[float, float]:
    """Today, and in one asset's spot."""
    if underlying in problem.spots:
        return problem.spots[underlying], float(underlying == problem.spot_names[index])
    moves = 1 + _SLOPE_BUMP * np.arange(-1.0, 2.0)
    spots = [spot * (moves if asset == index else np.ones(3)) for asset, spot in enumerate(problem.spots.values())]
    state = State(problem.model, problem.expiry, spots[0], 0.0, spots=spots)
    state = attrs.evolve(state, paths={path: evaluate(path.underlying, state) for path in problem.timeline.statistics})
    below, today, above = (evaluate(underlying, state) + np.zeros(3)).tolist()
    return today, max(above - today, today - below, key=abs) / (_SLOPE_BUMP * float(spots[index][1]))
