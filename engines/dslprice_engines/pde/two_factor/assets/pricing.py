"""The hierarchy of grids on two assets, and the estimate that it gives."""

from __future__ import annotations

from collections.abc import Sequence

from dslprice.plugin import Assets, Contract, Estimate, Request
from dslprice_engines.numerics.refinement import Bounded
from dslprice_engines.pde.two_factor.assets import error_budget
from dslprice_engines.pde.two_factor.assets.grid import Grid
from dslprice_engines.pde.two_factor.assets.mesher import Mesher
from dslprice_engines.pde.two_factor.assets.problem import Problem
from dslprice_engines.pde.two_factor.assets.readout import read
from dslprice_engines.pde.two_factor.assets.rollback import solve
from dslprice_engines.pde.two_factor.error_budget import LEAST_FACTORS, escape_probability
from dslprice_engines.pde.two_factor.hierarchy import Hierarchy, best_answer
from dslprice_engines.pde.two_factor.readout import Readout
from dslprice_engines.pde.two_factor.size import Size


def estimate(contract: Contract, model: Assets, request: Request, default_tol: float) -> Estimate:
    """The price on the pinned grid, or else the refined one, with each asset's delta and gamma if requested."""
    problem = Problem(contract, model)

    def on_domain(tol: float, widening: float) -> _Hierarchy:
        probability = escape_probability(tol, model.S)
        return _Hierarchy(Mesher(problem, [asset.domain(probability, widening) for asset in problem.assets]))

    hierarchy, refined = best_answer(on_domain, request.tol, default_tol)
    return hierarchy.estimate(refined, request)


class _Hierarchy(Hierarchy):
    def __init__(self, mesher: Mesher) -> None:
        self._mesher = mesher
        super().__init__(mesher.problem, error_budget.order_of(mesher), mesher.problem.degeneracy)

    def size(self, factor: int) -> Size:
        return self._mesher.size(factor)

    def work(self, factor: int) -> float:
        return self._mesher.work(factor)

    def solve(self, factor: int, *, truncated: bool = False, step_parts: int = 1) -> Readout:
        grid = Grid(self._mesher, factor, truncated, step_parts)
        solution = solve(grid)
        readout = read(grid, solution)
        if factor >= LEAST_FACTORS[-1]:  # No bound rests on a coarser grid.
            readout.errors["price"] += error_budget.sampling_error(solution) + error_budget.resolution_error(solution)
        return readout

    def first_order_error(self, factor: int) -> float:
        return error_budget.SPLITTING_SAFETY * super().first_order_error(factor)

    def pinned(self, size: Size) -> Hierarchy:
        return _Hierarchy(Mesher(self._mesher.problem, self._mesher.domain, size))

    def greeks(self, factors: Sequence[int]) -> dict[str, Bounded]:
        if self._mesher.problem.assets[1].deviation < error_budget.NARROWEST_FOR_GREEKS:
            return {}
        return self.greeks_read(factors, error_budget.greek_scales(self._mesher.problem.model.spots))
