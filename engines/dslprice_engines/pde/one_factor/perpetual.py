"""A contract with no expiry, once its last date has passed: the stationary equation  r·V − L·V = f  in the spot."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from dslprice.plugin import Array, Declined
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.numerics.mesh import Concentration, Mesh, density_integral
from dslprice_engines.pde.common.barriers import ValuesIn, value_on_barrier
from dslprice_engines.pde.common.features import FeatureSearch, narrow_width
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.common.stopping_regions import Slice, stopping_regions
from dslprice_engines.pde.one_factor.concentrations import MOST_KINKS, CustomMesh
from dslprice_engines.pde.one_factor.domain import NARROWEST, Domain
from dslprice_engines.pde.one_factor.known_kinks import rule_kinks, volatility_kinks
from dslprice_engines.pde.one_factor.obstacle import (
    ABOVE_SUBNORMAL,
    System,
    policy_iteration,
    projected_sor,
)
from dslprice_engines.pde.one_factor.operator import Cells, discretise, measure_cells
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.smooth_pasting import paste_below, paste_smoothly
from dslprice_engines.pde.one_factor.solution import Solution, SolverReport, SorSettings
from dslprice_engines.pde.one_factor.stationary_range import (
    is_degenerate,
    missed_share,
    stationary_range,
    stationary_variances,
)
from dslprice_engines.pde.one_factor.step_conditions import interpolant

_NEXT_TO_NOTHING = 20.0
"""If the spot can be absorbed, a lower end this far below it, in logs, is put at 0."""
_CELLS_PER_UNIT = 4
"""Cells of the coarsest grid for each unit of the concentrations' integrated density."""
_FEWEST_CELLS = 24
_LEAST_RATE = 1e-14
_MOST_RELAXATIONS = 500_000_000
"""Nodes × sweeps for projected SOR."""
_STALLED_RESIDUAL = 1e-7
"""Projected SOR has stalled if it leaves more than this, and more than ten times its allowance."""
_DIVERGENT = 1e-3
"""The value may be infinite if a shorter grid changes it by this share of its size."""
_UNBOUNDED = 1e4
"""With no interest, a value of this many spots comes of a flow that never ends."""


class Perpetual:
    """The meshes and the solver of the stationary problem. `cells` pins the size of the coarsest grid."""

    def __init__(self, domain: Domain, custom: CustomMesh | None, cells: int | None) -> None:
        problem = domain.problem
        self._centre = domain.centre
        self._time = time = problem.horizon
        self._range = stationary_range(domain)
        low, high, width = self._range.low, self._range.high, self._range.width

        span = (math.exp(low), math.exp(high))
        kinks = [kink for rule in problem.obstacles_and_flows for kink in rule_kinks(problem, rule, time, span)]
        search, state_at = FeatureSearch(span, narrow_width(width)), partial(problem.state, time + 1)
        volatility_features = [one for formula in problem.volatility.formulas for one in search.of(formula, state_at)]
        kinks += (of_volatility := volatility_kinks(problem, time + 1, span))
        self._jumps = [math.log(kink.spot) for kink in kinks if kink.jump]
        self._anchors = [math.log(kink.spot) for kink in kinks]
        concentrations = list(custom.concentrations) if custom else []
        concentrations += [Concentration(x, width) for x in (domain.centre, *self._anchors[:MOST_KINKS])]
        for rule in problem.obstacles_and_flows:
            concentrations += search.smooth(rule, partial(problem.state, time))
        concentrations += volatility_features

        self._on_barrier: list[tuple[bool, bool]] = []
        self._ends: list[tuple[float, float]] = []
        for regime in problem.regimes:
            lower, upper = (math.log(max(float(problem.barrier(regime, d, time)), 1e-300)) for d in DIRECTIONS)
            if self._range.is_absorbed and problem.barriers[regime][-1] and problem.barrier(regime, -1, time) >= 0:
                lower = max(lower, math.nextafter(low, high))  # Even a level of 0 is then met.
            on_barrier = (lower > low, upper < high)
            bottom = lower if on_barrier[0] else min(low, upper - 1)
            top = upper if on_barrier[1] else max(high, bottom + 1)
            self._on_barrier.append(on_barrier)
            self._ends.append((bottom, max(top, bottom + NARROWEST)))
            concentrations += [Concentration(x, width) for x, on in zip((lower, upper), on_barrier, strict=True) if on]
        has_features = bool(of_volatility or volatility_features)
        meshes = self._lay_out(concentrations, None) if isinstance(problem.volatility, LocalVolatility) else []
        self.is_first_order = any(is_degenerate(problem, self._range, mesh, has_features) for mesh in meshes)
        if problem.timeline.rights:  # The boundary stands still, so the cells at it decide the error: find it first.
            edges = self._free_boundaries(problem, concentrations)
            concentrations += [Concentration(math.log(x), 0.5 * width, 2.0) for x in edges if 0 < x < math.inf]
        self._meshes = self._lay_out(concentrations, cells)
        self.cells = max(mesh.cells for mesh in self._meshes)

    def solve(self, problem: Problem, sor: SorSettings | None, space_factor: int) -> Solution:
        """One grid's solution. The truncation error is measured, by solving again on a shorter grid."""
        nodes = [mesh.nodes(space_factor) for mesh in self._meshes]
        slices, solver = self._solve_regimes(problem, nodes, sor)
        exact = slices if sor is None else self._solve_regimes(problem, nodes)[0]
        shorter, _ = self._solve_regimes(problem, list(map(self._shortened, nodes, self._on_barrier)))
        spot = math.exp(self._centre)
        regimes = slices if problem.timeline.reachable else [problem.timeline.initial]
        pairs = [[interpolant(some)(regime, np.array([spot]))[0] for some in (exact, shorter)] for regime in regimes]
        whole, cut = max(pairs, key=lambda pair: abs(pair[0] - pair[1]))
        if not abs(whole - cut) <= _DIVERGENT * min(spot + abs(whole), spot + abs(cut)):
            raise Declined("with no expiry the value depends on ever more distant spots, and may be infinite")
        has_interest = problem.coefficients(self._time).rate > _LEAST_RATE
        if problem.timeline.flows and not has_interest and abs(whole) > _UNBOUNDED * spot:
            raise Declined("with no expiry and no interest, a flow that may never end has no finite value")
        if sor is not None:
            solver = solver._replace(stalled=solver.residual > max(10 * sor.allowance, _STALLED_RESIDUAL))
        missed = max(missed_share(problem, self._range, logs) for logs in nodes) * (spot + abs(whole))
        return Solution(slices, self.cells * space_factor, 1, solver, missed, truncation_error=abs(whole - cut))

    def _lay_out(self, concentrations: list[Concentration], cells: int | None) -> list[Mesh]:
        """A mesh for each regime."""
        meshes = []
        for low, high in self._ends:
            with_even = [*concentrations, Concentration(low, high - low, 0.3 * (high - low))]  # Some nodes throughout.
            count = cells or max(round(_CELLS_PER_UNIT * density_integral(with_even, low, high)), _FEWEST_CELLS)
            meshes.append(Mesh(low, high, count, with_even, self._anchors, exact=cells is not None))
        return meshes

    def _free_boundaries(self, problem: Problem, concentrations: list[Concentration]) -> list[float]:
        """The edges of the stopping regions, on a grid that does not know of them yet."""
        slices, _ = self._solve_regimes(problem, [mesh.nodes(4) for mesh in self._lay_out(concentrations, None)])
        views = (solution.seen_by(party) for solution in slices.values() for party in SIGNS)
        regions = (region for view in views for region in stopping_regions(view, bool(problem.timeline.flows)))
        return [edge for region in regions for edge in (region.low, region.high)][:MOST_KINKS]

    def _shortened(self, logs: Array, on_barrier: tuple[bool, bool]) -> Array:
        """The nodes without the outer third of each side that has no barrier."""
        middle = min(max(self._centre, logs[0]), logs[-1])
        low, high = (end if on else (2 * end + middle) / 3 for end, on in zip(logs[[0, -1]], on_barrier, strict=True))
        kept: Array = logs[(low <= logs) & (logs <= high)]
        return kept if kept.size > 3 else logs

    def _solve_regimes(
        self, problem: Problem, nodes: list[Array], sor: SorSettings | None = None
    ) -> tuple[dict[int, Slice], SolverReport]:
        """Solve each regime's obstacle problem in turn, on these log spots."""
        slices: dict[int, Slice] = {}
        solver = SolverReport()
        for regime in problem.regimes_after(self._time):
            rules, logs = problem.timeline.regimes[regime], nodes[regime]
            spots, n = np.exp(logs), logs.size
            if self._range.is_absorbed and logs[0] < self._centre - _NEXT_TO_NOTHING:
                spots[0] = 0.0
            jumps = np.flatnonzero(np.isin(logs, self._jumps)).tolist()
            table = partial(problem.table, times=np.array([self._time]), spots=spots[None], jumps=jumps)
            inside = interpolant(slices, points=6)
            tables = problem.obstacle_tables(regime, partial(table, inside=inside))
            rows = {party: table[0] for party, table in tables.items()}
            obstacle, upper = rows.get("holder", np.full(n, NO_OBSTACLE)), rows.get("issuer")
            source = table(rules.flow)[0] if rules.flow else np.zeros(n)
            variances = stationary_variances(problem, self._range, spots, jumps)
            # Young's factors under-relax where the drift makes a weight negative; a user's own might diverge there.
            monotone = self.is_first_order or (sor is not None and sor.omega is not None)
            system = self._system(problem, regime, inside, spots, variances, source, monotone)
            values = np.maximum(obstacle, 0.0)
            multiplier = np.zeros(n)
            if sor is None:
                sweeps, residual, _ = policy_iteration(system, obstacle, values, multiplier, True, upper)
            else:
                controls = sor.controls(math.exp(self._centre), steps=1, most_sweeps=_MOST_RELAXATIONS // n)
                sweeps, residual = projected_sor(system, obstacle, values, multiplier, spots, controls, upper)
            paste_smoothly(system, spots, obstacle, values, multiplier)
            if upper is not None:
                paste_below(system, spots, upper, values, multiplier)
            on_barrier = self._on_barrier[regime]
            slices[regime] = Slice(self._time, spots, values, rows.get("holder"), multiplier, on_barrier, upper)
            solver = solver.plus(SolverReport(sweeps, residual))
        return slices, solver

    def _system(
        self,
        problem: Problem,
        regime: int,
        inside: ValuesIn,
        spots: Array,
        variances: Array,
        source: Array,
        monotone: bool,
    ) -> System:
        """A regime's equation, divided by r so that a residual is an error in V. `inside` reads the earlier ones."""
        rate, drift, _ = problem.coefficients(self._time)
        dividend_yield = max(rate - drift, _LEAST_RATE)
        rate = max(rate, _LEAST_RATE)
        cells = Cells(*np.zeros((4, spots.size)))
        measure_cells(spots, cells)
        system = System.of_size(spots.size)
        discretise(cells, variances / rate, 1.0, np.full(spots.size, drift / rate), monotone, system)
        system.diagonal[:] = 1 + system.left + system.right
        system.known[:] = source / rate + ABOVE_SUBNORMAL
        for direction, is_on, end in zip(DIRECTIONS, self._on_barrier[regime], (0, spots.size - 1), strict=True):
            if is_on:
                system.known[[end]] = value_on_barrier(problem, self._time, inside, regime, direction, spots[[end]])
            else:  # Far out the source is linear, and flows for ever or not at all.
                inner = end - direction
                in_shares = spots[end] * (source[inner] - source[end]) / (spots[inner] - spots[end])
                system.known[end] = (source[end] - in_shares) / rate + in_shares / dividend_yield
        return system
