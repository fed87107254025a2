"""The hierarchy of grids in the spot and the variance, and the estimate that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from dslprice.plugin import Contract, Declined, Estimate, HasSquareRootVariance, Request
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.refinement import Bounded
from dslprice_engines.pde.common.greeks import Difference, bumped
from dslprice_engines.pde.two_factor.error_budget import escape_probability
from dslprice_engines.pde.two_factor.heston import error_budget
from dslprice_engines.pde.two_factor.heston.domain import domain_of
from dslprice_engines.pde.two_factor.heston.exercise_boundary import with_boundary_and_profiles
from dslprice_engines.pde.two_factor.heston.grid import Grid
from dslprice_engines.pde.two_factor.heston.mesher import Mesher
from dslprice_engines.pde.two_factor.heston.problem import Problem
from dslprice_engines.pde.two_factor.heston.readout import read
from dslprice_engines.pde.two_factor.heston.rollback import solve
from dslprice_engines.pde.two_factor.hierarchy import TRIAL, Hierarchy, best_answer
from dslprice_engines.pde.two_factor.readout import Readout
from dslprice_engines.pde.two_factor.size import Size

_LARGEST_EXPONENT = 100


def estimate(contract: Contract, model: HasSquareRootVariance, request: Request, default_tol: float) -> Estimate:
    """The price on the pinned grid, or else the refined one, with whatever else is requested."""
    problem = Problem(contract, model)
    if max(problem.fastest_rate, problem.fastest_carry) * problem.expiry > _LARGEST_EXPONENT:
        raise Declined("the forward or the discount factor changes by more than e^100, which no grid can span")
    hierarchy, refined = best_answer(partial(_on_domain, problem, request.greeks), request.tol, default_tol)
    result = hierarchy.estimate(refined, request)
    boundary = request.boundary and contract.has_right_to_stop
    if boundary or request.profiles:
        result = with_boundary_and_profiles(result, hierarchy.mesher, boundary, request.profiles)
    return result


class _Hierarchy(Hierarchy):
    """`greeks` says whether the readouts hold Greeks."""

    def __init__(self, mesher: Mesher, greeks: bool) -> None:
        self.mesher = mesher
        self._greeks = greeks
        super().__init__(mesher.problem, error_budget.order_of(mesher), mesher.problem.degeneracy)

    def size(self, factor: int) -> Size:
        return self.mesher.size(factor)

    def work(self, factor: int) -> float:
        return self.mesher.work(factor)

    def solve(self, factor: int, *, truncated: bool = False, step_parts: int = 1) -> Readout:
        return read(solve(Grid(self.mesher, factor, truncated=truncated, step_parts=step_parts)), self._greeks)

    def pinned(self, size: Size) -> Hierarchy:
        return _Hierarchy(Mesher(self.mesher.problem, self.mesher.domain, pinned=size), greeks=False)

    def resolution_error(self) -> float:
        return error_budget.resolution_error(self.mesher.problem)

    def greeks(self, factors: Sequence[int]) -> dict[str, Bounded]:
        """Rho comes from the same grids with the rate moved, and the others from the solution."""
        problem, finest = self.mesher.problem, self.readout(factors[-1])
        bump = error_budget.RATE_BUMP / problem.expiry
        model = problem.model.shifted("r", bump)
        moved = [read(solve(Grid(self.mesher, factor, model)), greeks=False) for factor in factors]
        prices = [self.readout(factor).price for factor in factors]
        slopes, _ = bumped(prices, lambda _: [readout.price for readout in moved], bump, Difference.FORWARD)
        rho, error = self.greek_extrapolation(factors).limit(slopes)
        unshared = abs(moved[-1].errors["price"] - finest.errors["price"])
        error += error_budget.rho_error(problem, rho, finest.price, unshared, self.truncation_errors["price"])
        return {**self.greeks_read(factors, error_budget.greek_scales(problem)), "rho": Bounded(rho, error)}


def _on_domain(problem: Problem, greeks: bool, tol: float, widening: float) -> _Hierarchy:
    """A hierarchy with more nodes at the two worst edges of today's stopping regions, if they matter to the price."""
    domain = domain_of(problem.process, problem.expiry, escape_probability(tol, problem.model.S))
    domain = problem.with_room_for_dividends(domain.widened(widening))
    hierarchy = _Hierarchy(Mesher(problem, domain), greeks)
    edges = sorted(hierarchy.readout(TRIAL).edges, key=lambda edge: -edge.alignment_error)[:2]
    focus = [Concentration(edge.x, edge.cell, weight=1.5) for edge in edges if edge.alignment_error > tol]
    return _Hierarchy(Mesher(problem, domain, focus), greeks) if focus else hierarchy
