"""Refine the grid until the bound meets the tolerance, and make the estimate."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from dslprice.plugin import (
    GBM,
    Contract,
    Declined,
    Estimate,
    MayStop,
    NotFinite,
    Request,
    Task,
    known_value,
)
from dslprice_engines.numerics.refinement import Bounded, Level, Order, Refined, extrapolate, refine
from dslprice_engines.pde.common.pinned import on_pinned_grid
from dslprice_engines.pde.one_factor.crowding import layer_width
from dslprice_engines.pde.one_factor.engines import SCHEMES
from dslprice_engines.pde.one_factor.greeks import greeks
from dslprice_engines.pde.one_factor.ladder import WORK_LIMIT, Ladder
from dslprice_engines.pde.one_factor.problem import LIVE, Problem
from dslprice_engines.pde.one_factor.profiles import profiles
from dslprice_engines.pde.one_factor.reach import ESCAPE, Reach
from dslprice_engines.pde.one_factor.reading import price_at, read
from dslprice_engines.pde.one_factor.solution import LEAST_RUNGS, Scheme, Solution
from dslprice_engines.pde.one_factor.stepping import BDF2, EXACT
from dslprice_engines.pde.one_factor.survey import survey

_SMOOTH = Order(2.0, 2.5, 0.02)
_FREE_BOUNDARY = Order(2.0, 2.0, 0.15)
_UNCROWDED_BOUNDARY = Order(2.0, 2.0, 0.3)
"""With no kink near the spot there are few nodes, and a boundary that starts at E·r/D lies among the widest cells."""
_NEAR = 3.0
"""In deviations."""
_RISING_OBSTACLE = Order(2.0, 1.0, 0.3)
"""An obstacle that grows like √τ makes its boundary least regular."""
_CROSSED = Order(2.0, 1.0, 0.6)
"""For a boundary that crosses riding nodes. Once steps begin to resolve its thin layer, the error falls at up to third
order, and a correction for second order then overshoots by up to 4/7 of itself."""
_ROUGH = Order(2.0, 1.0, 2.0)
"""For an error that may be of first order, and erratic."""
_LOG_SHARE = 0.04
"""The share of the steps' error that extrapolation leaves at a stopping boundary; 0.03 on a long installment."""
_SWEEPS = 20_000
_LOOSE_EDGE = 2e-3


def band_of(contract: Contract, model: GBM) -> tuple[float, float]:
    """The centre and half-width, in logs, of the band of spots that share this one's grids.

    The bands are fixed, so a spot's digits do not depend on which other spots are priced with it.
    """
    dates = [event.time for event in contract.events[:2] if event.time > 0] + [time for time, _ in model.dividends[:1]]
    width = min(0.5 * math.sqrt(model.variance(0.0, min([*dates, contract.expiry]))), 0.25)
    width = min(width, layer_width(model, 0.0))
    if not width > 1e-3 or contract.expiry == math.inf:
        return math.log(model.S), 0.0
    return (math.floor(math.log(model.S) / width) + 0.5) * width, 0.5 * width


def scheme_of(request: Request, spot: float, relaxes: bool) -> Scheme:
    settings = request.settings
    theta = settings.get("theta", SCHEMES[settings.get("scheme", "bdf2")])
    theta = BDF2 if theta is None else float(theta)
    if not relaxes:
        return Scheme(theta)
    allowance = 2.0 ** math.floor(math.log2(min(0.001 * request.tol / spot, 1e-9)) + 1e-9)
    return Scheme(theta, float(settings.get("omega", 0.0)), allowance, settings.get("iterations", _SWEEPS), True)


def price_sweeps(tasks: Sequence[Task], relaxes: bool) -> list[Estimate | None]:
    """Price together the trades that differ only in a spot within one band."""
    groups: dict[Hashable, list[int]] = {}
    for i, (contract, model, request) in enumerate(tasks if len(tasks) > 1 else ()):
        assert type(model) is GBM
        market = (model.r, model.D, model.sigma, model.dividends, band_of(contract, model))
        sizes = (request.settings.get("n"), request.settings.get("m"))
        groups.setdefault((contract, market, scheme_of(request, model.S, relaxes), sizes), []).append(i)
    estimates: list[Estimate | None] = [None] * len(tasks)
    for members in groups.values():
        contract, model, request = tasks[members[0]]
        assert type(model) is GBM
        try:
            if len(members) > 1 and known_value(contract, model) is None:
                pricer = Pricer(contract, model, request, relaxes)
                for i in members:
                    estimates[i] = pricer.estimate(tasks[i][1].S, tasks[i][2])
        except (Declined, NotFinite):
            continue  # Priced alone, each of the trades will say why.
    return estimates


class Pricer:
    """Prices one contract at any spot in a band."""

    def __init__(self, contract: Contract, model: GBM, request: Request, relaxes: bool) -> None:
        self.problem = Problem(contract, model)
        self.reach = Reach(self.problem, *band_of(contract, model))
        scheme = scheme_of(request, model.S, relaxes)
        self.scheme = scheme._replace(allowance=scheme.allowance * max(math.exp(-self.reach.excess), 1e-3))
        self.cells, self.steps = int(request.settings.get("n", 0)), int(request.settings.get("m", 0))
        """The pinned sizes; 0 for one that is not."""
        self.is_pinned = bool(self.cells or self.steps)
        self.ladder = Ladder(self.reach, Scheme() if self.is_pinned else self.scheme)
        self.pinned = self._pinned_ladder() if self.is_pinned else None

    @cached_property
    def pinned_solution(self) -> Solution:
        assert self.pinned is not None
        return self.pinned.run(0, self.problem)

    def _pinned_ladder(self) -> Ladder:
        """The one grid that the settings ask for. A size left out keeps the proportion that the engine would use."""
        layout = self.ladder.layout
        shape = layout.steps / layout.cells if layout else 1.0
        cells, steps = self.cells or max(round(self.steps / shape), 16), self.steps
        if not 0 <= self.scheme.theta < 0.5:
            steps = steps or max(round(cells * shape), 1)
        elif layout and not self.cells:  # A conditionally stable step allows cells only in proportion to its root.
            stable = layout.steps * Ladder(self.reach, self.scheme).pace
            cells = max(int(0.9 * layout.cells * math.sqrt(steps / stable)), 8)
        ladder = Ladder(self.reach, self.scheme, None, min(cells, 100_000), steps or None)
        if not (self.cells and self.steps) and ladder.work(0) > WORK_LIMIT / (1 if self.scheme.omega == EXACT else 8):
            raise Declined("a grid in proportion to that size would be too large: give both n and m")
        return ladder

    def estimate(self, spot: float, request: Request) -> Estimate:
        problem = self.problem
        refined = self._refine(spot, request.tol)
        if self.is_pinned:
            price, error, _, rows = on_pinned_grid(partial(self._pinned_level, spot), Bounded(*refined[:2]))
            solution = self.pinned_solution
            stopped = read(problem, solution.slices, np.array([spot])).stopped
        else:
            solution, rows = self.ladder.solve(len(refined.levels) - 1), refined.rows
            stopped = read(problem, solution.slices, np.array([spot])).stopped
            price, error = _settled(refined, request.tol, stopped)
        if not math.isfinite(price + error):
            raise Declined("the solution overflowed: the amounts grow too fast with the spot")
        details, notes = self._remarks(solution)
        if stopped:
            notes.append("the holder does best to stop at once")
        extras: dict[str, Any] = {"convergence": rows} if request.convergence else {}
        if request.greeks:
            found = greeks(self.ladder, range(len(refined.levels))[-4:], spot, refined.levels[-1].irreducible_error)
            extras["greeks"] = {name: greek.value for name, greek in found.items()}
            extras["greek_errors"] = {name: greek.error for name, greek in found.items()}
        wants_boundary = request.boundary and any(type(clause) is MayStop for clause in problem.contract.clauses)
        if wants_boundary or request.profiles:
            surveyed = survey(problem, spot, self.ladder.scheme._replace(theta=BDF2), 3 if request.profiles else 2)
            extras["boundary"] = surveyed.boundary() if wants_boundary else None
            extras["profiles"] = profiles(surveyed) if request.profiles else ()
            if wants_boundary and surveyed.doubt > _LOOSE_EDGE:
                size = f"{surveyed.doubt:.1%}" if surveyed.doubt < 1 else "a wide margin"
                notes.append(f"the stopping boundary had not settled at the work limit: it may be off by {size}")
            if wants_boundary and problem.starts:
                notes.append("the stopping boundary is the one that holds once the contract has started")
        return Estimate("numerical", price, error, details, tuple(notes), **extras)

    def _refine(self, spot: float, tol: float) -> Refined:
        return refine(
            partial(self._level, spot), self.ladder.rungs(), tol, partial(extrapolate, order=self._order()), LEAST_RUNGS
        )

    def _order(self) -> Order:
        layout = self.ladder.layout
        if layout is not None and layout.rough:
            return _ROUGH
        if not self.problem.stops:
            return _SMOOTH
        if layout is not None and any(period.grids[LIVE].frame.riding for period in layout.periods):
            return _CROSSED
        if self.problem.stops_for_option:
            return _RISING_OBSTACLE
        if layout is None:
            return _FREE_BOUNDARY
        distances = [abs(math.log(kink.spot) - self.reach.centre) for kink in layout.kinks[self.problem.horizon]]
        is_near = min(distances, default=math.inf) < _NEAR * self.reach.deviation(self.problem.horizon)
        return _FREE_BOUNDARY if is_near else _UNCROWDED_BOUNDARY

    def _level(self, spot: float, rung: int) -> Level:
        solution = self.ladder.solve(rung)
        reading = read(self.problem, solution.slices, np.array([spot]))
        price, (cells, steps) = float(reading.values[0]), solution.size
        size = spot + abs(price)
        unseen = ESCAPE * size + solution.cut_off + 1e-15 * (cells + steps) * size
        unseen += size * (self.ladder.layout.blur if self.ladder.layout else 0.0)
        # A residual is at most an error of its own size, which BDF2 and the extrapolation each enlarge by a half.
        unseen += 2.5 * solution.residual * (1.0 if self.ladder.scheme.omega == EXACT else spot + size)
        if self.problem.options is not None:
            unseen += self.problem.options.error * size
        grain = reading.grain + solution.grain if rung + 1 >= LEAST_RUNGS else math.inf
        if self.ladder.layout is not None:
            grain += size * sum(s.share * s.away for s in self.ladder.layout.slivers if s.cells * 2**rung < 2)
        return Level(price, 2**rung, f"{cells}×{steps}", unseen, grain, self._floor(spot, rung))

    def _floor(self, spot: float, rung: int) -> float:
        """With a stopping boundary the steps' error has a part in h²·log h, which extrapolation leaves.

        Comparing grids misses it when the cells' error cancels the steps', so the steps' own is measured.
        """
        if rung + 1 < LEAST_RUNGS or not self.problem.stops or (halved := self.ladder.with_halved_steps) is None:
            return 0.0
        solutions = (self.ladder.solve(0), halved)
        whole, half = (price_at(self.problem, solution.slices, spot) for solution in solutions)
        return _LOG_SHARE * abs(whole - half) * (4 / 3) / 4**rung

    def _pinned_level(self, spot: float) -> Level:
        cells, steps = self.pinned_solution.size
        return Level(price_at(self.problem, self.pinned_solution.slices, spot), cells, f"{cells}×{steps}")

    def _remarks(self, solution: Solution) -> tuple[dict[str, Any], list[str]]:
        scheme, (cells, steps) = self.scheme, solution.size
        name = next((name for name, theta in SCHEMES.items() if theta == scheme.theta), f"theta={scheme.theta:g}")
        details: dict[str, Any] = {"n": cells, "m": steps, "scheme": "bdf2" if scheme.theta == BDF2 else name}
        if scheme.omega == EXACT:
            return details, []
        details |= {"omega": scheme.omega or "auto", "iterations": solution.sweeps, "converged": not solution.stalled}
        advice = "change omega or leave it out" if scheme.omega else "use more steps"
        note = f"projected SOR did not converge, which the bound allows for: raise iterations, or {advice}"
        return details, [note] * solution.stalled


def _settled(refined: Refined, tol: float, stopped: bool) -> Bounded:
    """The extrapolated price, unless the finest grid has an exact one: the stop amount, or nothing at all."""
    price, error, finest = refined.price, refined.error, refined.levels[-1]
    if stopped:
        return Bounded(finest.price, error + abs(price - finest.price) * (price > finest.price))
    if abs(price) < 1e-150 or -min(error, tol - error) < price < 0:
        return Bounded(0.0, error + abs(price))
    return Bounded(price, error)
