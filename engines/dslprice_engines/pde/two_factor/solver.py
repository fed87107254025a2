"""Refine the grid until the bound meets the tolerance, and gather the estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from functools import cache, cached_property, partial

import attrs
import numpy as np

from dslprice.plugin import Contract, Declined, Estimate, Heston, MayStop, Refinement, Request
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.refinement import Bounded, Level, Order, extrapolate, refine, richardson
from dslprice_engines.pde.two_factor.grid import Grid
from dslprice_engines.pde.two_factor.layout import Layout, Size
from dslprice_engines.pde.two_factor.reach import reach_of
from dslprice_engines.pde.two_factor.today import Reading, read

_RATE_BUMP = 1e-6
_ROUNDING = 1e-11
_ALWAYS = (1, 2, 3, 4)
"""Three grids can agree by luck. A fourth between them costs little, where a finer one would cost eight times more."""
_FINER = (6, 8, 12, 16, 24, 32, 48)
_WORK_LIMIT = 2e8


def estimate(contract: Contract, model: Heston, request: Request, pinned: tuple[int, int, int] | None) -> Estimate:
    with np.errstate(all="ignore"):
        solver = _Solver(contract, model, request)
        result = solver.refined()
        if pinned:
            result = solver.on_pinned_grid(Size(*pinned), result)
        boundary = request.boundary and any(type(clause) is MayStop for clause in contract.clauses)
        if boundary or request.profiles:
            from dslprice_engines.pde.two_factor.survey import with_survey

            result = with_survey(result, solver.layout, boundary, request.profiles)
        return result


def _order(layout: Layout) -> Order:
    """How regularly the error falls. The splitting's share of it is uneven where the variance lingers near 0."""
    if any(period.rough for period in layout.periods):
        return Order(2.0, 1.0, 2.0)
    lingering = 0.04 * (1 - layout.sharpness)
    if layout.peaked:  # Paths that linger sharpen the density, and leave an error of first order in its peak.
        return Order(2.0, 1.0, 0.1 + 4 * lingering)
    return Order(2.0, 2.0, 0.1 + lingering) if layout.contract.anytime(MayStop) else Order(2.0, 3.0, 0.015 + lingering)


class _Solver:
    def __init__(self, contract: Contract, model: Heston, request: Request) -> None:
        if max(abs(model.r), abs(model.D), abs(model.r - model.D)) * contract.expiry > 100:
            raise Declined("the forward or the discount factor changes by more than e^100, which no grid can span")
        self.contract, self.model, self.request = contract, model, request
        self.seconds: dict[int, float] = {}
        """By multiple. Some grids are solved before refinement begins, and would seem to it to take no time."""
        self.solved = cache(self._solve)
        self.layout, self.cut_off = self._wide_enough()
        self.order = _order(self.layout)

    def refined(self) -> Estimate:
        price, error, levels, rows = refine(
            self._level, self._ladder(), self.request.tol, partial(extrapolate, order=self.order)
        )
        multiples = [int(level.fineness) for level in levels]
        rows = tuple(attrs.evolve(row, seconds=self.seconds[int(row.fineness)]) for row in rows)
        if self.solved(self.layout, self.model, multiples[-1]).stopped or -error < price < 0 <= levels[-1].price:
            # Extrapolation has only overshot the stop amount, or zero.
            price, error = levels[-1].price, error + max(price - levels[-1].price, 0.0)
        greeks = self._greeks(multiples[-4:]) if self.request.greeks else None
        return Estimate(
            "numerical",
            price,
            error,
            details=self.layout.size(multiples[-1])._asdict(),
            greeks=None if greeks is None else {name: greek.value for name, greek in greeks.items()},
            greek_errors=None if greeks is None else {name: greek.error for name, greek in greeks.items()},
            convergence=rows if self.request.convergence else (),
        )

    def on_pinned_grid(self, size: Size, refined: Estimate) -> Estimate:
        """One grid's own price. Its bound is its distance from the refined price, plus that one's bound."""
        assert refined.price is not None and refined.error is not None
        layout = Layout(self.contract, self.model, self.layout.reach, size)
        price = self._solve(layout, self.model, 1).values["price"]
        error, size = abs(price - refined.price) + refined.error, layout.size(1)
        rows = (Refinement(str(size), price, self.seconds[1], size.n, error),) * self.request.convergence
        return attrs.evolve(refined, price=price, error=error, details=size._asdict(), convergence=rows)

    def _solve(self, layout: Layout, model: Heston, multiple: int, trim: int = 0) -> Reading:
        began = time.perf_counter()
        reading = read(Grid(layout, model, multiple, trim).solve(), self.request.greeks)
        self.seconds[multiple] = time.perf_counter() - began
        if not math.isfinite(reading.values["price"]):
            raise Declined("the values on the grid are beyond the range of floating-point numbers")
        return reading

    def _wide_enough(self) -> tuple[Layout, float]:
        """A layout, and a bound on the error of its far ends: twice what narrower ones change.

        The first is enough for any payoff that ends up linear in the spot. Powers and logarithms can need more.
        """
        model, tol = self.model, self.request.tol
        reach = reach_of(model, self.contract.expiry, chance=min(max(1e-3 * tol / model.S, 1e-12), 1e-7))
        tried = []
        for stretch in (1.0, 1.5, 2.5):
            layout = Layout(self.contract, model, reach.stretched(stretch))
            if layout.work(4) > 4 * _WORK_LIMIT:
                raise Declined("the contract has too many dates and kinks for a two-factor grid; use mc")
            layout = self._focused(layout)
            whole, trimmed = (self.solved(layout, model, 2, *trim).values["price"] for trim in ((), (1,)))
            error = 2 * abs(whole - trimmed)
            tried.append((layout, error))
            telling = error > max(0.1 * abs(whole), 1e-6 * tol)
            if telling and error > 2 * tried[0][1]:
                raise Declined("the price grows as the grid is widened: the payoff may have no finite expectation")
            if (error <= 0.05 * tol and not telling) or layout.work(4) > _WORK_LIMIT / 4:
                break
        return min(tried, key=lambda pair: pair[1])

    def _focused(self, layout: Layout) -> Layout:
        """The layout with more nodes at any stopping boundary that a coarse solution finds near enough to matter."""
        edges = sorted(self.solved(layout, self.model, 2).edges, key=lambda edge: -edge.grain)[:2]
        focus = [Concentration(edge.x, edge.cell, 1.5) for edge in edges if edge.grain > self.request.tol]
        return Layout(self.contract, self.model, layout.reach, focus=focus) if focus else layout

    def _level(self, multiple: int) -> Level:
        reading = self.solved(self.layout, self.model, multiple)
        price = reading.values["price"]
        unseen = self.cut_off + _ROUNDING * (self.model.S + abs(price))
        spread = self.layout.axes.deviation
        if self.model.total_variance(self.model.v0, self.contract.expiry) < 0.99 * spread**2:
            unseen += spread * self.model.S  # The grid is wider than the spot's law, and cannot resolve a kink in it.
        grain = reading.doubts["price"] + self._lag(multiple) if multiple >= _ALWAYS[-1] else math.inf
        return Level(price, multiple, str(self.layout.size(multiple)), unseen, alignment_error=grain)

    def _lag(self, multiple: int) -> float:
        """The splitting of a right to stop leaves an error of first order in time, which `extrapolate` underrates.

        An error c/k at multiple k leaves c/(a + b) in the extrapolation from a and b, which is up to 2.5 times the
        last change; `extrapolate` counts at least 1.2. Errors in space can hide that change, so c is also measured.
        """
        if not self.contract.anytime(MayStop):
            return 0.0
        earlier, a, b = [rung for rung in self._ladder() if rung <= multiple][-3:]
        coarse, middle, fine = (self.solved(self.layout, self.model, k).values["price"] for k in (earlier, a, b))
        change = richardson(middle, fine, b / a) - richardson(coarse, middle, a / earlier)
        return max(1.3 * abs(change), self._first_order / (a + b))

    @cached_property
    def _first_order(self) -> float:
        """That c, if all of the error in time at multiple 2 is of first order."""
        halved = read(Grid(self.layout.with_halved_steps(), self.model, 2).solve(), greeks=False)
        return 4 * abs(halved.values["price"] - self.solved(self.layout, self.model, 2).values["price"])

    def _ladder(self) -> list[int]:
        return [*_ALWAYS, *(multiple for multiple in _FINER if self.layout.work(multiple) <= _WORK_LIMIT)]

    def _greeks(self, multiples: Sequence[int]) -> dict[str, Bounded]:
        """Each Greek is extrapolated as the price is. Rho comes from the same grids with the rate moved."""
        layout, model, expiry = self.layout, self.model, self.contract.expiry
        bump = _RATE_BUMP / expiry
        bumped = model.shifted("r", bump)
        readings = [self.solved(layout, model, multiple) for multiple in multiples]
        moved = [self.solved(layout, bumped, multiple) for multiple in multiples]
        whole, trimmed = self.solved(layout, model, 2), self.solved(layout, model, 2, 1)
        rounding = _ROUNDING * (model.S + abs(whole.values["price"]))
        units = {"delta": model.S, "gamma": 1e-4 * model.S**2, "vega": 1e-2, "theta": 1e-2 * expiry}
        greeks = {}
        for name, unit in units.items():
            value, error = extrapolate([reading.values[name] for reading in readings], multiples, self.order)
            cut_off = 2 * abs(whole.values[name] - trimmed.values[name])
            greeks[name] = Bounded(value, 1.5 * error + readings[-1].doubts[name] + cut_off + rounding / unit)
        slopes = [(up.values["price"] - flat.values["price"]) / bump for up, flat in zip(moved, readings, strict=True)]
        value, error = extrapolate(slopes, multiples, self.order)
        # The difference is one-sided, and a rate that moves the forward by a deviation changes rho altogether.
        curvature = abs(value) * _RATE_BUMP * (1 + 3 / layout.axes.deviation)
        doubt = abs(moved[-1].doubts["price"] - readings[-1].doubts["price"]) + 1e-2 * rounding
        greeks["rho"] = Bounded(
            value, 1.5 * error + curvature + doubt / bump + self.cut_off * expiry / layout.axes.width
        )
        return greeks
