"""Refine a two-factor grid until the bound meets the tolerance, and widen its domain until that does not matter."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, TypeVar

from dslprice.plugin import Declined, Estimate, Request
from dslprice_engines.numerics.refinement import Bounded, Level, Order, Refined, extrapolate, refine, richardson
from dslprice_engines.pde.common.greeks import GreekExtrapolation, with_greeks
from dslprice_engines.pde.common.pinned import on_pinned_grid, without_overshoot
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.two_factor import error_budget
from dslprice_engines.pde.two_factor.error_budget import LEAST_FACTORS
from dslprice_engines.pde.two_factor.readout import Readout
from dslprice_engines.pde.two_factor.size import Size

TRIAL = 2
"""The factor at which the domain, the exercise boundary and the error in time are tried."""
_FINER_FACTORS = (6, 8, 12, 16, 24, 32, 48)
_WORK_LIMIT = 2e8
"""The most updates of a node on one of the finer grids."""
_WIDENINGS = (1.0, 1.5, 2.5)
_DIVERGENCE = 2.0
"""A large truncation error that widening multiplies by this shows a payoff with no finite expectation."""


class Hierarchy(ABC):
    """One mesher's grids from coarse to fine, with their readouts.

    `degeneracy` rises from 0 to 1 as the correlation nears ±1.
    """

    def __init__(self, problem: GridProblem[Any], order: Order, degeneracy: float) -> None:
        self.factors = [*LEAST_FACTORS, *takewhile(lambda factor: self.work(factor) <= _WORK_LIMIT, _FINER_FACTORS)]
        self._spot = problem.model.S
        self._has_obstacles = bool(problem.timeline.rights)
        self._degeneracy = degeneracy
        self._extrapolation = partial(extrapolate, order=order)
        self._readouts: dict[int, Readout] = {}
        self._seconds: dict[int, float] = {}

    @abstractmethod
    def size(self, factor: int) -> Size:
        """Of the grid whose cells and steps are each cut into `factor`."""

    @abstractmethod
    def work(self, factor: int) -> float:
        """The cost of one solution, in updates of a node."""

    @abstractmethod
    def solve(self, factor: int, *, truncated: bool = False, step_parts: int = 1) -> Readout:
        """One grid's answer. If `truncated`, every far end loses a cell. Steps are cut into a further `step_parts`."""

    @abstractmethod
    def greeks(self, factors: Sequence[int]) -> dict[str, Bounded]:
        """The Greeks, extrapolated from the grids at these factors."""

    @abstractmethod
    def pinned(self, size: Size) -> Hierarchy:
        """The hierarchy on the same domain whose first grid has this size."""

    def resolution_error(self) -> float:
        """Of features that are too narrow for any grid."""
        return 0.0

    def readout(self, factor: int) -> Readout:
        """The answer at a factor, kept for later."""
        if factor not in self._readouts:
            if factor == TRIAL and self.work(LEAST_FACTORS[-1]) > 4 * _WORK_LIMIT:
                raise Declined("the contract has too many dates and kinks for a two-factor grid; use mc")
            began = time.perf_counter()
            self._readouts[factor] = self.solve(factor)
            self._seconds[factor] = time.perf_counter() - began
            if not math.isfinite(self._readouts[factor].price):
                raise Declined("the values on the grid are beyond the range of floating-point numbers")
        return self._readouts[factor]

    @cached_property
    def truncation_errors(self) -> dict[str, float]:
        """Of the price and the Greeks, from what a narrower domain changes."""
        whole, narrower = self.readout(TRIAL).values, self.solve(TRIAL, truncated=True).values
        return {name: error_budget.TRUNCATION_SAFETY * abs(whole[name] - narrower[name]) for name in whole}

    def refined(self, tol: float) -> Refined:
        """The extrapolated price, unless that has only overshot the exercise value, or zero."""
        refined = refine(self._level, self.factors, tol, self._extrapolation, least_levels=len(LEAST_FACTORS))
        finest = self.readout(self.factors[len(refined.levels) - 1])
        price, error = without_overshoot(refined, finest.stopped, tol)
        return refined._replace(price=price, error=error)

    def estimate(self, refined: Refined, request: Request) -> Estimate:
        """The refined price, or that of the grid which the request pins, with any Greeks."""
        factors = self.factors[: len(refined.levels)]
        size = self.size(factors[-1])
        if request.settings:
            own = self.pinned(Size(**request.settings))
            size = own.size(1)
            truth = Bounded(refined.price, refined.error)
            refined = on_pinned_grid(lambda: Level(own.readout(1).price, size.n, str(size)), truth)
        rows = refined.rows if request.convergence else ()
        result = Estimate("numerical", refined.price, refined.error, details=size._asdict(), convergence=rows)
        return with_greeks(result, self.greeks(factors[-4:])) if request.greeks else result

    def greek_extrapolation(self, factors: Sequence[int]) -> GreekExtrapolation:
        return GreekExtrapolation(self._extrapolation, factors, error_budget.GREEK_SAFETY)

    def greeks_read(self, factors: Sequence[int], scales: Mapping[str, float]) -> dict[str, Bounded]:
        """Those that readouts hold. A scale is the step in a Greek's variables over which rounding counts."""
        readouts = [self.readout(factor) for factor in factors]
        finest, extrapolation = readouts[-1], self.greek_extrapolation(factors)
        greeks = {}
        for name, scale in scales.items():
            rounding = error_budget.rounding_error(self._spot, finest.price) / scale
            other_error = finest.errors[name] + self.truncation_errors[name] + rounding
            greeks[name] = extrapolation.limit([readout.values[name] for readout in readouts], other_error)
        return greeks

    def _level(self, factor: int) -> Level:
        readout = self.readout(factor)
        irreducible = self.truncation_errors["price"] + error_budget.rounding_error(self._spot, readout.price)
        return Level(
            readout.price,
            factor,
            str(self.size(factor)),
            irreducible_error=irreducible + self.resolution_error(),
            alignment_error=readout.errors["price"] + self.first_order_error(factor),
            seconds=self._seconds[factor],
        )

    def first_order_error(self, factor: int) -> float:
        """Of early exercise's splitting, and of the ridge that a kink leaves near |rho| = 1."""
        if not (self._has_obstacles or self._degeneracy) or factor < LEAST_FACTORS[-1]:
            return 0.0
        coarse, middle, fine = [other for other in self.factors if other <= factor][-3:]
        earlier, last = (
            richardson(self.readout(a).price, self.readout(b).price, b / a)
            for a, b in ((coarse, middle), (middle, fine))
        )
        if not self._has_obstacles:
            return self._degeneracy * error_budget.FIRST_ORDER_SAFETY * abs(last - earlier)
        return error_budget.splitting_error(last - earlier, self._first_order_coefficient, middle, fine)

    @cached_property
    def _first_order_coefficient(self) -> float:
        """The c for which the error in time at factor k is c/k, if all of it is of first order."""
        halved = self.solve(TRIAL, step_parts=2)
        return 2 * TRIAL * abs(halved.price - self.readout(TRIAL).price)


H = TypeVar("H", bound=Hierarchy)
OnDomain = Callable[[float, float], H]
"""(a tolerance, the factor by which the domain that suits it is widened) → a hierarchy."""


def best_answer(on_domain: OnDomain[H], tol: float, default_tol: float) -> tuple[H, Refined]:
    """The answer with the least bound, which a tight tolerance never leaves above the default's.

    A wider domain takes more cells, and can put the finest grid past the work limit. So a tight tolerance refines the
    default's grids further, and gets a domain of its own only if truncation is most of the bound.
    """
    loose = max(tol, default_tol)
    hierarchy = _wide_enough(on_domain, loose)
    answers = [(hierarchy, hierarchy.refined(aim)) for aim in dict.fromkeys((tol, loose))]
    if tol < loose and tol < answers[0][1].error < 2 * hierarchy.truncation_errors["price"]:
        wider = _wide_enough(on_domain, tol)
        answers.append((wider, wider.refined(tol)))
    return min(answers, key=lambda answer: answer[1].error)


def _wide_enough(on_domain: OnDomain[H], tol: float) -> H:
    """The hierarchy on the first domain whose truncation error is negligible, or else on the best that was tried.

    The first domain is enough for any payoff that ends up linear in the spot. Powers and logarithms can need more.
    """
    tried: dict[H, float] = {}
    for widening in _WIDENINGS:
        hierarchy = on_domain(tol, widening)
        tried[hierarchy] = error = hierarchy.truncation_errors["price"]
        is_large = error > max(0.1 * abs(hierarchy.readout(TRIAL).price), 1e-6 * tol)
        if is_large and error > _DIVERGENCE * next(iter(tried.values())):
            raise Declined("the price grows as the grid is widened: the payoff may have no finite expectation")
        is_negligible = error <= error_budget.TRUNCATION_SHARE * tol and not is_large
        if is_negligible or hierarchy.work(LEAST_FACTORS[-1]) > _WORK_LIMIT / 4:
            break
    return min(tried, key=lambda hierarchy: tried[hierarchy])
