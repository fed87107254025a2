"""A contract with no expiry, once its last date has passed: one equation in the spot, the same at all times."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from dslprice.plugin import Declined
from dslprice_engines.numerics.mesh import Concentration, Mesh
from dslprice_engines.pde.common.features import FeatureSearch, narrow_width
from dslprice_engines.pde.common.stopping_regions import Slice, stopping_regions
from dslprice_engines.pde.one_factor.corners import JUMP_SIDES
from dslprice_engines.pde.one_factor.crowding import MOST_CROWDS, Focus, spread_of
from dslprice_engines.pde.one_factor.dates import value_after
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.obstacle import DIAGONAL, KNOWN, LEFT, RIGHT, paste, relax, solve_exactly
from dslprice_engines.pde.one_factor.problem import LIVE, SIDES, WAITING, Problem, rule_of
from dslprice_engines.pde.one_factor.reach import Reach
from dslprice_engines.pde.one_factor.solution import Scheme, Solution
from dslprice_engines.pde.one_factor.stepping import EXACT, NORMAL, UNBOUNDED, measure

Array = np.ndarray

_DECAY = 32.0
"""The grid runs on until an end's influence has fallen by e to this power."""
_LEAST_RATE = 1e-14


class Stationary:
    def __init__(self, reach: Reach, focus: Focus | None, cells: int | None) -> None:
        problem, self.centre = reach.problem, reach.centre
        self.time = problem.horizon
        rate, dividend_yield, sigma = problem.model.forwards(self.time)
        # The solutions are powers of the spot, S^rising and S^−falling.
        drift = (rate - dividend_yield) / sigma**2 - 0.5
        root = math.sqrt(drift**2 + 2 * rate / sigma**2)
        rising, falling = root - drift, root + drift
        low = high = reach.centre
        if self.time > 0:
            low, high = reach.bounds(problem.dates)
        low -= reach.half_width + _DECAY / max(falling, 1.0)
        high += reach.half_width + _DECAY / max(rising, 0.4)
        span = (math.exp(low), math.exp(high))
        kinks = [kink for clause in problem.running for kink in problem.kinks(clause, self.time, span)]
        self.jumps = [math.log(kink.spot) for kink in kinks if kink.jump]
        width = min(2 / max(rising, falling, 1e-9), 0.7)
        anchors = [math.log(kink.spot) for kink in kinks]
        crowds = [
            *(focus.crowds if focus else ()),
            *(Concentration(x, width) for x in (reach.centre, *anchors[:MOST_CROWDS])),
        ]
        for clause in problem.running:
            crowds += FeatureSearch(span, narrow_width(width)).smooth(
                rule_of(clause), partial(problem.state, time=self.time)
            )
        self.bounded, ends = [], []
        for layer in problem.layers:
            levels = [math.log(max(problem.barrier(layer, side, self.time), 1e-300)) for side in (0, 1)]
            bounded = (levels[0] > low, levels[1] < high)
            start = levels[0] if bounded[0] else min(low, levels[1] - 1)
            ends.append((start, max(levels[1] if bounded[1] else max(high, start + 1), start + 1e-9)))
            crowds += [Concentration(x, width) for x, there in zip(levels, bounded, strict=True) if there]
            self.bounded.append(bounded)
        if problem.stops:  # The boundary stands still, so the cells at it decide the error: find it first.
            live = self._layers(problem, Scheme(), [_mesh(*pair, crowds, anchors, None).nodes(4) for pair in ends])[0][
                LIVE
            ]
            edges = [x for region in stopping_regions(live, bool(problem.costs)) for x in (region.low, region.high)]
            crowds += [Concentration(math.log(x), 0.5 * width, 2.0) for x in edges[:MOST_CROWDS] if 0 < x < math.inf]
        self.meshes = [_mesh(*pair, crowds, anchors, cells) for pair in ends]
        self.cells = max(mesh.cells for mesh in self.meshes)

    def solve(self, problem: Problem, scheme: Scheme, multiple: int) -> Solution:
        """The cut-off's effect is measured, by solving again without the outer third of each open side."""
        nodes = [mesh.nodes(multiple) for mesh in self.meshes]
        slices, sweeps, residual = self._layers(problem, scheme, nodes)
        inner = []
        for logs, bounded in zip(nodes, self.bounded, strict=True):
            middle = min(max(self.centre, logs[0]), logs[-1])
            low, high = (
                end if there else (2 * end + middle) / 3 for end, there in zip(logs[[0, -1]], bounded, strict=True)
            )
            kept = logs[(low <= logs) & (logs <= high)]
            inner.append(kept if kept.size > 3 else logs)
        whole = slices if scheme.omega == EXACT else self._layers(problem, Scheme(), nodes)[0]
        spot = np.exp([self.centre])
        full, cut = (
            interpolate(s[-1].spots, s[-1].values, spot)[0] for s in (whole, self._layers(problem, Scheme(), inner)[0])
        )
        if not abs(full - cut) <= 1e-3 * min(spot[0] + abs(full), spot[0] + abs(cut)):
            raise Declined("with no expiry the value depends on ever more distant spots, and may be infinite")
        if problem.costs and problem.model.forwards(self.time)[0] <= _LEAST_RATE and abs(full) > 1e4 * spot[0]:
            raise Declined("with no expiry and no interest, a flow that may never end has no finite value")
        stalled = scheme.omega != EXACT and residual > max(10 * scheme.allowance, 1e-7)
        return Solution(slices, (self.cells * multiple, 1), sweeps, residual, stalled, 0.0, abs(full - cut))

    def _layers(self, problem: Problem, scheme: Scheme, nodes: list[Array]) -> tuple[list[Slice], int, float]:
        slices: list[Slice] = []
        total, residuals = 0, 0.0
        for layer, logs in zip(problem.layers, nodes, strict=True):
            spots, n = np.exp(logs), logs.size
            stops = layer == LIVE and bool(problem.stops)
            obstacle, cost = np.full(n, UNBOUNDED), np.zeros(n)
            if stops:
                obstacle[:] = problem.obstacle(spots, self.time)
            if layer == LIVE:
                cost[:] = problem.cost(spots, self.time)
                for i in np.flatnonzero(np.isin(logs, self.jumps)):
                    cost[i] = np.mean(problem.cost(spots[i] * JUMP_SIDES, self.time))
                    obstacle[i] = np.max(problem.obstacle(spots[i] * JUMP_SIDES, self.time)) if stops else obstacle[i]
            system = self._system(problem, layer, spots, cost, slices, scheme.omega != EXACT)
            values, loss = np.maximum(obstacle, 0.0), np.zeros(n)
            if scheme.omega == EXACT:
                sweeps, _, residual = solve_exactly(system, obstacle, values, loss, True)
            else:
                sizes, limit = math.exp(self.centre) + spots, min(scheme.sweeps, 100_000_000 // n)
                sweeps, residual = relax(system, obstacle, values, loss, sizes, scheme.omega, scheme.allowance, limit)
            paste(system, spots, obstacle, values, loss)
            slices.append(Slice(self.time, spots, values, obstacle if stops else None, loss, self.bounded[layer]))
            total, residuals = total + sweeps, residuals + residual
        return slices, total, residuals

    def _system(
        self, problem: Problem, layer: int, spots: Array, cost: Array, solved: list[Slice], monotone: bool
    ) -> Array:
        """r·V − L·V = −cost, divided by r, so that a residual is an error in the value."""
        rate, dividend_yield, sigma = problem.model.forwards(self.time)
        system, cells = np.zeros((6, spots.size)), np.zeros((4, spots.size))
        measure(spots, cells)
        down, up = (dividend_yield - rate) * cells[1], (rate - dividend_yield) * cells[0]
        diffusion = np.maximum(sigma**2, -np.minimum(down, up)) if monotone else sigma**2
        rate = max(rate, _LEAST_RATE)
        system[LEFT], system[RIGHT] = cells[2] * (diffusion + down) / rate, cells[3] * (diffusion + up) / rate
        system[DIAGONAL], system[KNOWN] = 1 + system[LEFT] + system[RIGHT], NORMAL - cost / rate
        for side, (end, inner) in enumerate(((0, 1), (-1, -2))):
            if not self.bounded[layer][side]:  # Far out the cost is linear, and is paid for ever or not at all.
                growing = spots[end] * (cost[inner] - cost[end]) / (spots[inner] - spots[end])
                system[KNOWN, end] = -(cost[end] - growing) / rate - growing / max(dividend_yield, _LEAST_RATE)
            elif layer == WAITING:
                system[KNOWN, end] = value_after(problem, solved, LIVE, spots[[end]] * (1 + SIDES[side] * 1e-12), 6)[0]
            else:
                system[KNOWN, end] = problem.rebate(side, spots[end], self.time)
        return system


def _mesh(low: float, high: float, crowds: list[Concentration], anchors: list[float], cells: int | None) -> Mesh:
    crowds = [*crowds, Concentration(low, high - low, 0.3 * (high - low))]
    count = cells or max(round(4 * spread_of(crowds, low, high)), 24)
    return Mesh(low, high, count, crowds, anchors, exact=cells is not None)
