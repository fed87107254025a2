"""The value and the stop amount against the spot, at a few times, for plots."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import Profile
from dslprice_engines.pde.one_factor.dates import value_after, value_before
from dslprice_engines.pde.one_factor.problem import LIVE, Problem
from dslprice_engines.pde.one_factor.survey import Survey

Array = np.ndarray


def profiles(surveyed: Survey) -> tuple[Profile, ...]:
    problem, spots = surveyed.problem, _spots(surveyed)
    layer, today = problem.layers[-1], surveyed.snapshots[-1]
    curves = {slices[0].time: value_after(problem, slices, layer, spots) for slices in reversed(surveyed.snapshots)}
    if 0.0 in problem.events:
        curves[0.0] = value_before(problem, 0.0, today, layer, spots)
    if problem.expiry < math.inf:
        curves[problem.expiry] = _at_expiry(problem, layer, spots)
    found = []
    for time, values in curves.items():
        stop = None
        if problem.stops and layer == LIVE:
            stop = tuple((problem.obstacle(spots, time) + 0 * spots).tolist())
        found.append(Profile(time, tuple(spots.tolist()), tuple(values.tolist()), stop))
    return tuple(found)


def _spots(surveyed: Survey) -> Array:
    """The likely spots, and any edge near them."""
    problem, spot = surveyed.problem, surveyed.spot
    width = min(max(2.5 * math.sqrt(problem.model.variance(0.0, min(problem.expiry, 1e3))), 0.02), 1.0)
    near = [x for x in surveyed.edges() if abs(math.log(x / spot)) < width + 1]
    low, high = (
        min([spot / math.exp(width), *(0.9 * x for x in near)]),
        max([spot * math.exp(width), *(1.1 * x for x in near)]),
    )
    return np.linspace(low, high, 201)


def _at_expiry(problem: Problem, layer: int, spots: Array) -> Array:
    """The value just before expiry, also at spots past a continuously watched barrier."""
    values, inside = np.empty(spots.size), np.ones(spots.size, bool)
    for side in (0, 1):
        level = problem.barrier(layer, side, problem.expiry)
        past = spots >= level if side else spots <= level
        if past.any():
            beyond = spots[past]
            values[past] = (
                problem.rebate(side, beyond, problem.expiry) if layer == LIVE else _at_expiry(problem, LIVE, beyond)
            )
            inside &= ~past
    values[inside] = value_before(problem, problem.expiry, (), layer, spots[inside])
    return values
