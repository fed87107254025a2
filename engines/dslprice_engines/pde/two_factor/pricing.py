"""Refine the grid until the bound meets the tolerance, and gather the estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from dslprice.plugin import Contract, Declined, Estimate, HasSquareRootVariance, Request
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.refinement import Bounded, Level, Refined, extrapolate, refine, richardson
from dslprice_engines.pde.common.greeks import Difference, GreekExtrapolation, bumped, with_greeks
from dslprice_engines.pde.common.pinned import on_pinned_grid, without_overshoot
from dslprice_engines.pde.two_factor import error_budget
from dslprice_engines.pde.two_factor.domain import domain_of
from dslprice_engines.pde.two_factor.error_budget import LEAST_FACTORS
from dslprice_engines.pde.two_factor.exercise_boundary import with_boundary_and_profiles
from dslprice_engines.pde.two_factor.grid import Grid
from dslprice_engines.pde.two_factor.mesher import Mesher
from dslprice_engines.pde.two_factor.problem import Problem
from dslprice_engines.pde.two_factor.readout import Readout, read
from dslprice_engines.pde.two_factor.rollback import solve
from dslprice_engines.pde.two_factor.size import Size

_FINER_FACTORS = (6, 8, 12, 16, 24, 32, 48)
_WORK_LIMIT = 2e8
"""The most updates of a node on one of the finer grids."""
_TRIAL = 2
"""The factor at which the domain, the exercise boundary and the error in time are tried."""
_WIDENINGS = (1.0, 1.5, 2.5)
_LARGEST_EXPONENT = 100
_DIVERGENCE = 2.0
"""A large truncation error that widening multiplies by this shows a payoff with no finite expectation."""


def estimate(
    contract: Contract, model: HasSquareRootVariance, request: Request, pinned: Size | None, default_tol: float
) -> Estimate:
    """The price on the pinned grid, or else the refined one, with whatever else is requested."""
    with np.errstate(all="ignore"):
        problem = Problem(contract, model)
        if max(problem.fastest_rate, problem.fastest_carry) * problem.expiry > _LARGEST_EXPONENT:
            raise Declined("the forward or the discount factor changes by more than e^100, which no grid can span")
        hierarchy, refined = _best(problem, request, default_tol)
        mesher = hierarchy.mesher
        factors = hierarchy.factors[: len(refined.levels)]
        size = mesher.size(factors[-1])
        if pinned:
            own = _Hierarchy(Mesher(problem, mesher.domain, pinned=pinned), greeks=False)
            size = own.mesher.size(1)
            truth = Bounded(refined.price, refined.error)
            refined = on_pinned_grid(lambda: Level(own.readout(1).price, size.n, str(size)), truth)
        rows = refined.rows if request.convergence else ()
        result = Estimate("numerical", refined.price, refined.error, details=size._asdict(), convergence=rows)
        if request.greeks:
            result = with_greeks(result, hierarchy.greeks(factors[-4:]))
        boundary = request.boundary and contract.has_right_to_stop
        if boundary or request.profiles:
            result = with_boundary_and_profiles(result, mesher, boundary, request.profiles)
        return result


class _Hierarchy:
    """One mesher's grids from coarse to fine, with their readouts. `greeks` says whether those hold Greeks."""

    def __init__(self, mesher: Mesher, greeks: bool) -> None:
        self.mesher = mesher
        self.factors = [*LEAST_FACTORS, *(factor for factor in _FINER_FACTORS if mesher.work(factor) <= _WORK_LIMIT)]
        self._problem = mesher.problem
        self._extrapolation = partial(extrapolate, order=error_budget.order_of(mesher))
        self._greeks = greeks
        self._readouts: dict[int, Readout] = {}
        self._seconds: dict[int, float] = {}

    def readout(self, factor: int) -> Readout:
        """The answer at a factor, kept for later."""
        if factor not in self._readouts:
            began = time.perf_counter()
            self._readouts[factor] = self._solve(Grid(self.mesher, factor))
            self._seconds[factor] = time.perf_counter() - began
        return self._readouts[factor]

    @cached_property
    def truncation_errors(self) -> dict[str, float]:
        """Of the price and the Greeks, from what a narrower domain changes."""
        whole = self.readout(_TRIAL).values
        narrower = self._solve(Grid(self.mesher, _TRIAL, truncated=True)).values
        return {name: error_budget.TRUNCATION_SAFETY * abs(whole[name] - narrower[name]) for name in whole}

    def refined(self, tol: float) -> Refined:
        """The extrapolated price, unless that has only overshot the exercise value, or zero."""
        refined = refine(self._level, self.factors, tol, self._extrapolation, least_levels=len(LEAST_FACTORS))
        finest = self.readout(self.factors[len(refined.levels) - 1])
        price, error = without_overshoot(refined, finest.stopped, tol)
        return refined._replace(price=price, error=error)

    def greeks(self, factors: Sequence[int]) -> dict[str, Bounded]:
        """Each Greek is extrapolated as the price is. Rho comes from the same grids with the rate moved."""
        problem = self._problem
        extrapolation = GreekExtrapolation(self._extrapolation, factors, error_budget.GREEK_SAFETY)
        readouts = [self.readout(factor) for factor in factors]
        finest = readouts[-1]
        greeks = {}
        for name, scale in error_budget.greek_scales(problem).items():
            rounding = error_budget.rounding_error(problem, finest.price) / scale
            other_error = finest.errors[name] + self.truncation_errors[name] + rounding
            greeks[name] = extrapolation.limit([readout.values[name] for readout in readouts], other_error)
        bump = error_budget.RATE_BUMP / problem.expiry
        moved = [self._solve(Grid(self.mesher, factor, problem.model.shifted("r", bump))) for factor in factors]
        prices = [readout.price for readout in readouts]
        slopes, _ = bumped(prices, lambda _: [readout.price for readout in moved], bump, Difference.FORWARD)
        rho, error = extrapolation.limit(slopes)
        unshared = abs(moved[-1].errors["price"] - finest.errors["price"])
        error += error_budget.rho_error(problem, rho, finest.price, unshared, self.truncation_errors["price"])
        return {**greeks, "rho": Bounded(rho, error)}

    def _solve(self, grid: Grid) -> Readout:
        readout = read(solve(grid), self._greeks)
        if not math.isfinite(readout.price):
            raise Declined("the values on the grid are beyond the range of floating-point numbers")
        return readout

    def _level(self, factor: int) -> Level:
        readout = self.readout(factor)
        irreducible = self.truncation_errors["price"] + error_budget.rounding_error(self._problem, readout.price)
        return Level(
            readout.price,
            factor,
            str(self.mesher.size(factor)),
            irreducible_error=irreducible + error_budget.resolution_error(self._problem),
            alignment_error=readout.errors["price"] + self._first_order_error(factor),
            seconds=self._seconds[factor],
        )

    def _first_order_error(self, factor: int) -> float:
        """Of early exercise's splitting, and of the ridge that a kink leaves near |rho| = 1."""
        rights = self._problem.timeline.rights
        if not (rights or self._problem.degeneracy) or factor < LEAST_FACTORS[-1]:
            return 0.0
        coarse, middle, fine = [other for other in self.factors if other <= factor][-3:]
        earlier, last = (
            richardson(self.readout(a).price, self.readout(b).price, b / a)
            for a, b in ((coarse, middle), (middle, fine))
        )
        if not rights:
            return self._problem.degeneracy * error_budget.FIRST_ORDER_SAFETY * abs(last - earlier)
        return error_budget.splitting_error(last - earlier, self._first_order_coefficient, middle, fine)

    @cached_property
    def _first_order_coefficient(self) -> float:
        """The c for which the error in time at factor k is c/k, if all of it is of first order."""
        halved = self._solve(Grid(self.mesher, _TRIAL, step_parts=2))
        return 2 * _TRIAL * abs(halved.price - self.readout(_TRIAL).price)


def _best(problem: Problem, request: Request, default_tol: float) -> tuple[_Hierarchy, Refined]:
    """The answer with the least bound, which a tight tolerance never leaves above the default's.

    A wider domain takes more cells, and can put the finest grid past the work limit. So a tight tolerance refines the
    default's grids further, and gets a domain of its own only if truncation is most of the bound.
    """
    tol, loose = request.tol, max(request.tol, default_tol)
    hierarchy = _wide_enough(problem, loose, request.greeks)
    answers = [(hierarchy, hierarchy.refined(aim)) for aim in (tol, loose)]
    if tol < loose and tol < answers[0][1].error < 2 * hierarchy.truncation_errors["price"]:
        wider = _wide_enough(problem, tol, request.greeks)
        answers.append((wider, wider.refined(tol)))
    return min(answers, key=lambda answer: answer[1].error)


def _wide_enough(problem: Problem, tol: float, greeks: bool) -> _Hierarchy:
    """The hierarchy on the first domain whose truncation error is negligible, or else on the best that was tried.

    The first domain is enough for any payoff that ends up linear in the spot. Powers and logarithms can need more.
    """
    domain = domain_of(problem.process, problem.expiry, error_budget.escape_probability(tol, problem.model.S))
    tried: dict[_Hierarchy, float] = {}
    for widening in _WIDENINGS:
        mesher = Mesher(problem, problem.with_room_for_dividends(domain.widened(widening)))
        if mesher.work(LEAST_FACTORS[-1]) > 4 * _WORK_LIMIT:
            raise Declined("the contract has too many dates and kinks for a two-factor grid; use mc")
        hierarchy = _focused(mesher, tol, greeks)
        tried[hierarchy] = error = hierarchy.truncation_errors["price"]
        is_large = error > max(0.1 * abs(hierarchy.readout(_TRIAL).price), 1e-6 * tol)
        if is_large and error > _DIVERGENCE * next(iter(tried.values())):
            raise Declined("the price grows as the grid is widened: the payoff may have no finite expectation")
        is_negligible = error <= error_budget.TRUNCATION_SHARE * tol and not is_large
        if is_negligible or hierarchy.mesher.work(LEAST_FACTORS[-1]) > _WORK_LIMIT / 4:
            break
    return min(tried, key=lambda hierarchy: tried[hierarchy])


def _focused(mesher: Mesher, tol: float, greeks: bool) -> _Hierarchy:
    """A hierarchy with more nodes at the two worst edges of today's stopping regions, if they matter to the price."""
    hierarchy = _Hierarchy(mesher, greeks)
    edges = sorted(hierarchy.readout(_TRIAL).edges, key=lambda edge: -edge.alignment_error)[:2]
    focus = [Concentration(edge.x, edge.cell, weight=1.5) for edge in edges if edge.alignment_error > tol]
    return _Hierarchy(Mesher(mesher.problem, mesher.domain, focus), greeks) if focus else hierarchy
