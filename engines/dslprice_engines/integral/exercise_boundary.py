"""The exercise boundary over a contract's whole life, with its error, and profiles of the value against the spot."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dslprice.plugin import Array, BoundaryPoint, Estimate, Profile, Request
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.interpolation import boundary_at, zero_volatility_boundary
from dslprice_engines.integral.problem import Problem, needs_boundary, never_stops, price_limits
from dslprice_engines.integral.refinement import LEVELS, Hierarchy
from dslprice_engines.integral.valuation import continuation_value

_TIMES = 100
_SPOTS = 161
_PROFILE_LIVES = (1.0, 0.5, 0.1)
"""The times to expiry of the profiles, as shares of today's."""
_PROFILE_ACCURACY = 1e-9


def with_boundary_and_profiles(
    estimate: Estimate, problem: Problem, strike: float, least_levels: int, request: Request
) -> Estimate:
    """The estimate with those of the two that the request asks for, if the boundary can be found."""
    boundary = _Boundary(problem, strike, least_levels)
    if not boundary.error < error_budget.BOUNDARY_LIMIT:
        notes = ("integral could not find the boundary; use fd",) if request.boundary else ()
        return attrs.evolve(estimate, notes=(*estimate.notes, *notes))
    if request.boundary:
        details = {**estimate.details, "boundary_error": boundary.error}
        estimate = attrs.evolve(estimate, boundary=boundary.points(), details=details)
    return attrs.evolve(estimate, profiles=boundary.profiles()) if request.profiles else estimate


class _Boundary:
    """The exercise boundary, solved more finely than a price needs."""

    def __init__(self, problem: Problem, strike: float, least_levels: int) -> None:
        self._strike = strike
        self._expiry = problem.expiry
        if problem.expiry >= problem.lifetime:  # The boundary is 0 there, where its log cannot follow: stop short.
            problem = problem._replace(expiry=problem.lifetime * (1 - 1 / _TIMES))
        self._problem = problem
        self._distances: list[Array] = []
        """Those of the best level, after those of the two below it. Without any, the boundary is that of σ = 0."""
        self.error = self._solve(least_levels) if needs_boundary(problem) else 0.0
        """A bound on the relative error of the boundary at the earliest time that was solved for."""

    def _solve(self, least_levels: int) -> float:
        """Keep the level whose error is least, and return that error."""
        p = self._problem
        hierarchy = Hierarchy([p], [error_budget.BOUNDARY_TOLERANCE])
        best = math.inf
        for number in range(LEVELS):
            logs = [level.log_boundary for level in hierarchy.refine(number, number + 1, past_tolerance=True).levels()]
            if len(logs) >= 3 and (error := error_budget.discretisation_error(p, *logs[-3:])) < best:
                best = error
                self._distances = hierarchy.distances()[-3:]
            if number + 1 >= least_levels and best < error_budget.BOUNDARY_TARGET:
                break
        return best if self._distances else error_budget.UNRESOLVED_DEVIATIONS * p.sigma * math.sqrt(p.expiry)

    def points(self) -> tuple[BoundaryPoint, ...]:
        """The exercise region at times even in √τ, which is how the boundary moves near expiry."""
        span = min(self._expiry, self._problem.lifetime)
        taus = span * np.linspace(1, 0, _TIMES, endpoint=False) ** 2
        if span < self._expiry:
            taus = np.append(self._expiry, taus)
        edges = (self._at(taus) * self._strike).tolist()
        points = []
        for tau, edge, share in zip(taus.tolist(), edges, self._relative_errors(taus).tolist(), strict=True):
            time = self._expiry - tau
            if self._problem.side > 0 and edge > 0:
                points.append(BoundaryPoint(time, ((0.0, edge),), ((0.0, share * edge),)))
            elif self._problem.side < 0 and edge < math.inf:
                points.append(BoundaryPoint(time, ((edge, None),), ((share * edge, 0.0),)))
            else:
                points.append(BoundaryPoint(time, (), ()))
        return tuple(points)

    def profiles(self) -> tuple[Profile, ...]:
        """The value and the exercise value, over some 2.5 deviations beyond the spot and the strike."""
        p = self._problem
        width = min(max(2.5 * p.sigma * math.sqrt(self._expiry), 0.05), 1.2)
        spots = np.linspace(min(p.spot, 1.0) * math.exp(-width), max(p.spot, 1.0) * math.exp(width), _SPOTS).tolist()
        payoffs = [max(-p.side * (spot - 1), 0.0) if p.american else 0.0 for spot in spots]
        taus = self._expiry * np.array(_PROFILE_LIVES)
        profiles = []
        for tau, edge in zip(taus.tolist(), self._at(taus).tolist(), strict=True):
            values = [
                max(self._continuation_value(spot, tau), payoff) if p.side * (spot - edge) > 0 else payoff
                for spot, payoff in zip(spots, payoffs, strict=True)
            ]
            columns = (tuple(x * self._strike for x in column) for column in (spots, values, payoffs))
            profiles.append(Profile(self._expiry - tau, *columns))
        return tuple(profiles)

    def _at(self, taus: Array) -> Array:
        """The boundary at these times to expiry, in units of the strike."""
        p = self._problem
        if never_stops(p):
            return np.full(taus.size, 0.0 if p.side > 0 else math.inf)
        within = np.minimum(taus, p.expiry)
        if self._distances:
            edges = boundary_at(p, self._distances[-1], within)
        else:
            edges = np.exp([zero_volatility_boundary(p, tau) for tau in within])
        return np.where(taus < p.lifetime, edges, 0.0)

    def _relative_errors(self, taus: Array) -> Array:
        """Bounds on the boundary's relative errors at closely spaced times, from its last two changes."""
        if not self._distances:
            return np.full(taus.size, self.error + error_budget.LEAST_BOUNDARY_ERROR)
        within = np.minimum(taus, self._problem.expiry)
        coarse, middle, fine = (boundary_at(self._problem, distances, within) for distances in self._distances)
        last = error_budget.LAST_CHANGE_SAFETY * np.abs(fine - middle)
        earlier = error_budget.EARLIER_CHANGE_SHARE * np.abs(middle - coarse)
        near = error_budget.NEIGHBOURING_TIMES
        windows = sliding_window_view(np.pad(np.maximum(last, earlier) / fine, near), 2 * near + 1)
        errors: Array = windows.max(axis=1) + error_budget.LEAST_BOUNDARY_ERROR
        return errors

    def _continuation_value(self, spot: float, tau: float) -> float:
        p = self._problem
        if not self._distances:
            return price_limits(p._replace(spot=spot, expiry=tau))[0]
        tau = min(tau, p.expiry)
        found, _ = continuation_value(p, self._distances[-1], math.log(spot), tau, _PROFILE_ACCURACY, False)
        return found.value
