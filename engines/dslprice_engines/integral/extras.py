"""Greeks, the boundary and profiles. Each reads a boundary solved more finely than a price alone needs."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dslprice.plugin import GBM, BoundaryPoint, Estimate, Profile, Request
from dslprice_engines.integral.collocation import european
from dslprice_engines.integral.curve import Array, boundary_at, certain_boundary
from dslprice_engines.integral.ladder import (
    BOUNDARY,
    CONVEXITY,
    ERROR,
    EXPOSURE,
    NODES,
    RUNG,
    RUNGS,
    STOPPED,
    VALUE,
    Climb,
    change,
    depths_of,
    rules,
)
from dslprice_engines.integral.problem import (
    Problem,
    bracket,
    has_two_boundaries,
    is_settled,
    is_too_dear,
    never_stops,
    problem_of,
    rounding,
)
from dslprice_engines.integral.valuation import value_at

_LEAST_RUNGS = 5
_FINE = 1e-11
_TIMES = 100
_SPOTS = 161
_NEIGHBOURS = 3
"""Two polynomials agree wherever they cross, so an edge's error is the largest within this many times of it."""
_LEAST_ERROR = 1e-8
"""What the iteration and the quadrature may leave in an edge, as a share of it."""
_GREEKS = ("delta", "gamma", "vega", "theta", "rho")

Bounded = tuple[float, float]


def added(estimate: Estimate, option: Any, model: GBM, request: Request) -> Estimate:
    """The estimate with the extras that the request asks for, as far as they can be found."""
    problem = problem_of(option, model)
    rungs = max(NODES.index(estimate.details.get("nodes", NODES[0])) + 1, _LEAST_RUNGS)
    if request.greeks and (found := _greeks(option, model, problem, rungs)):
        values, errors = ({name: pair[k] for name, pair in found.items()} for k in (0, 1))
        estimate = attrs.evolve(estimate, greeks=values, greek_errors=errors)
    if request.boundary or request.profiles:
        solution = Solution(problem, option.strike, rungs + 1)
        if solution.found and request.boundary:
            details = {**estimate.details, "boundary_error": solution.error}
            estimate = attrs.evolve(estimate, boundary=solution.boundary(), details=details)
        elif request.boundary:
            estimate = attrs.evolve(estimate, notes=(*estimate.notes, "integral could not find the boundary; use fd"))
        if solution.found and request.profiles:
            estimate = attrs.evolve(estimate, profiles=solution.profiles())
    return estimate


class Solution:
    """The boundary over a contract's whole life, and the value at any time and spot."""

    def __init__(self, problem: Problem, strike: float, rungs: int) -> None:
        self.strike, self.expiry = strike, problem.expiry
        # An installment put's boundary reaches zero at its lifetime, where its log cannot follow.
        reach = problem.expiry if problem.expiry < problem.lifetime else problem.lifetime * (1 - 1 / _TIMES)
        self.problem = problem._replace(expiry=reach)
        self.depths: Array | None = None
        self.coarser: list[Array] = []
        """The depths on the two rungs below that of `depths`."""
        self.found, self.error = True, 0.0
        """`error` bounds the relative error of the boundary at the earliest time that was solved for."""
        if is_settled(self.problem):
            return
        climb, self.error = Climb([self.problem], [_FINE]), math.inf
        for rung in range(RUNGS):
            history = climb.run(rung, rung + 1, to_the_end=True).history()
            if (error := change(self.problem, history, len(history), BOUNDARY)) < self.error:
                self.error, self.depths = error, depths_of(history[-1])
                self.coarser = [depths_of(row) for row in history[-3:-1]]
            if rung + 1 >= rungs and self.error < 1e-5:
                break
        if self.depths is None:  # The depth may be lost in rounding, and then the boundary is that of sigma = 0.
            self.error = 100 * problem.sigma * math.sqrt(reach)
        self.found = self.error < 1e-3

    def levels(self, taus: Array) -> Array:
        p = self.problem
        if never_stops(p):
            return np.full(taus.size, 0.0 if p.side > 0 else math.inf)
        within = np.minimum(taus, p.expiry)
        if self.depths is None:
            levels = np.exp([certain_boundary(p, tau) for tau in within])
        else:
            levels = boundary_at(p, self.depths, within)
        return np.where(taus < p.lifetime, levels, 0.0)

    def relative_errors(self, taus: Array) -> Array:
        """Bounds on the errors of `levels` at closely spaced times, from their last two changes."""
        if self.depths is None:
            return np.full(taus.size, self.error + _LEAST_ERROR)
        within = np.minimum(taus, self.problem.expiry)
        coarse, middle, fine = (boundary_at(self.problem, depths, within) for depths in (*self.coarser, self.depths))
        changes = np.maximum(2 * np.abs(fine - middle), np.abs(middle - coarse) / 2) / fine
        windows = sliding_window_view(np.pad(changes, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)
        return windows.max(axis=1) + _LEAST_ERROR

    def boundary(self) -> tuple[BoundaryPoint, ...]:
        """At times even in √τ, which is how the boundary moves near expiry."""
        span = min(self.expiry, self.problem.lifetime)
        taus = span * np.linspace(1, 0, _TIMES, endpoint=False) ** 2
        if span < self.expiry:
            taus = np.append(self.expiry, taus)
        points = []
        levels, shares = (self.levels(taus) * self.strike).tolist(), self.relative_errors(taus).tolist()
        for tau, level, share in zip(taus.tolist(), levels, shares, strict=True):
            low, high = (0.0, level) if self.problem.side > 0 else (level, math.inf)
            if low < high:
                stop = (low, high if high < math.inf else None)
                errors = (share * low, share * (stop[1] or 0.0))
                points.append(BoundaryPoint(self.expiry - tau, (stop,), (errors,)))
            else:
                points.append(BoundaryPoint(self.expiry - tau, (), ()))
        return tuple(points)

    def profiles(self) -> tuple[Profile, ...]:
        p = self.problem
        reach = min(max(2.5 * p.sigma * math.sqrt(self.expiry), 0.05), 1.2)
        spots = np.linspace(min(p.spot, 1.0) * math.exp(-reach), max(p.spot, 1.0) * math.exp(reach), _SPOTS).tolist()
        amounts = [max(-p.side * (spot - 1), 0.0) * p.american for spot in spots]
        taus = self.expiry * np.array([1.0, 0.5, 0.1])
        profiles = []
        for tau, level in zip(taus.tolist(), self.levels(taus).tolist(), strict=True):
            values = [
                max(self._waiting(spot, tau), amount) if p.side * (spot - level) > 0 else amount
                for spot, amount in zip(spots, amounts, strict=True)
            ]
            columns = (tuple(x * self.strike for x in column) for column in (spots, values, amounts))
            profiles.append(Profile(self.expiry - tau, *columns))
        return tuple(profiles)

    def _waiting(self, spot: float, tau: float) -> float:
        if self.depths is None:
            return bracket(self.problem._replace(spot=spot, expiry=tau))[0]
        tau = min(tau, self.problem.expiry)
        return value_at(self.problem, self.depths, math.log(spot), tau, rules()[1], 1e-9, False)[0]


def _greeks(option: Any, model: GBM, p: Problem, rungs: int) -> dict[str, Bounded] | None:
    """Delta and gamma from under the integral, theta from Black and Scholes's equation, the rest by bumping."""
    stopped = dict.fromkeys(_GREEKS, (0.0, 0.0)) | {"delta": (-p.side * p.american + 0.0, 0.0)}
    history = _history(p, rungs, greeks=True)
    if history is None:
        return stopped if is_too_dear(p) else None
    if history[-1, STOPPED] and not history[-1, ERROR]:  # The holder stops today, beyond any doubt.
        return stopped
    spot, strike, noise = model.S, option.strike, rounding(p)
    value, exposure, convexity = history[:, VALUE], history[:, EXPOSURE], history[:, CONVEXITY]
    decay = p.r * value - (p.r - p.D) * exposure - 0.5 * p.sigma**2 * convexity + (0.0 if p.american else p.fee)
    slack = 1e-9 * (1 + abs(convexity[-1])) * (not history[-1, STOPPED])  # What the quadrature may leave.
    found = {
        "delta": _bounded(p, exposure, noise + slack * p.sigma * math.sqrt(p.expiry), strike / spot),
        "gamma": _bounded(p, convexity, slack, strike / spot / spot),
        "theta": _bounded(p, decay * (1 - history[:, STOPPED]), noise + slack * p.sigma**2, strike),
    }
    rate_step = 1e-3 * min(1 / p.expiry, p.sigma / math.sqrt(p.expiry), p.sigma)
    if p.american and not never_stops(p):  # Early exercise turns on r/D, and is singular where r is 0.
        rate_step = min(rate_step, 0.01 * max(abs(p.r), abs(p.D)) * min(p.sigma * math.sqrt(p.expiry), 1.0))
    for name, parameter, step in ("vega", "sigma", 1e-3 * p.sigma), ("rho", "r", max(rate_step, 1e-8)):
        if slope := _slope(option, model, parameter, step, value, rungs):
            found[name] = _bounded(p, *slope, strike)
    return found


def _slope(
    option: Any, model: GBM, parameter: str, step: float, centre: Array, rungs: int
) -> tuple[Array, float] | None:
    """The derivative on each of the last three rungs, and its own error. It is one-sided beside two boundaries."""
    values = {0: centre}
    for k in -2, -1, 1, 2:
        moved = model.shifted(parameter, k * step)
        if not has_two_boundaries(option, moved) and (found := _history(problem_of(option, moved), rungs)) is not None:
            values[k] = found[:, VALUE]
    noise = 1e-13 * (1 + abs(centre[-1])) / step
    if len(values) == 5:
        near, far = (values[1] - values[-1]) / (2 * step), (values[2] - values[-2]) / (4 * step)
        # A kink within the stencil shows in the fourth difference, though it may cancel between `near` and `far`.
        kink = abs(values[2] - 4 * values[1] + 6 * centre - 4 * values[-1] + values[-2])[-1] / step
        return near + (near - far) / 3, abs(near - far)[-1] / 3 + kink + noise
    for k in 1, -1:
        if k in values and 2 * k in values:
            near, far = (values[k] - centre) / (k * step), (values[2 * k] - centre) / (2 * k * step)
            return 2 * near - far, 2 * abs(near - far)[-1] + noise
    return None


def _history(p: Problem, rungs: int, greeks: bool = False) -> Array | None:
    """The last three rungs' rows, if all were solved. Where no boundary is needed, they are alike."""
    if not is_settled(p):
        history = Climb([p], [_FINE * 1e-2], greeks).run(0, rungs, to_the_end=True).history()[-3:]
        return history if history[:, RUNG].tolist() == list(range(rungs - 3, rungs)) else None
    history = np.zeros((3, ERROR + 1))
    if p.expiry >= p.lifetime:
        history[:, STOPPED] = 1.0
    elif p.sigma * math.sqrt(p.expiry) > 1e-12:
        side = -p.side if p.american else p.side
        history[:, [VALUE, EXPOSURE, CONVEXITY]] = european(p, side, math.log(p.spot), p.expiry)
    else:
        return None
    return history


def _bounded(p: Problem, by_rung: Array, unseen: float, scale: float) -> Bounded:
    error = 2 * change(p, np.ascontiguousarray(by_rung).reshape(3, 1), 3, 0) + unseen
    return float(by_rung[-1] * scale) + 0.0, float(error * scale)
