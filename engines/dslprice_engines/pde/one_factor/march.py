"""Solve backwards from expiry to today on one grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from dslprice.plugin import Declined, Values
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.common.stopping_regions import Choice, Slice, crossings, runs
from dslprice_engines.pde.one_factor.corners import JUMP_SIDES
from dslprice_engines.pde.one_factor.dates import value_before
from dslprice_engines.pde.one_factor.interpolation import interpolate_rows, smooth
from dslprice_engines.pde.one_factor.layout import Layout, Period
from dslprice_engines.pde.one_factor.problem import LIVE, Problem
from dslprice_engines.pde.one_factor.solution import LEAST_RUNGS, Scheme, Solution, Watcher
from dslprice_engines.pde.one_factor.stepping import EXACT, advance, scratch_for

Array = np.ndarray
Sampled = dict[Hashable, tuple[Array, list[float]]]
"""Amounts evaluated on a grid. The grids are nested, so a coarser one can pick its own out of them."""

_CHUNK = 1 << 16
"""Nodes × steps given to the kernel at once: few enough to stay in the cache, and to let Ctrl-C through."""
_RELAXATIONS = 60_000_000
"""Nodes × sweeps that projected SOR may spend in one call of the kernel. A whole solve may spend twenty times that."""


class March:
    """`problem` may be the layout's own under a bumped model. Cells and steps are cut in `multiple` and `pace`."""

    def __init__(self, layout: Layout, problem: Problem, scheme: Scheme, multiple: int, pace: int) -> None:
        self.layout, self.problem, self.scheme = layout, problem, scheme
        self.multiple, self.pace = multiple, pace
        self.scale = math.exp(layout.reach.centre)
        self.sweeps, self.residual, self.stalled, self.grain = 0, 0.0, False, 0.0

    def run(self, after: Sequence[Slice], watcher: Watcher | None, sampled: Sampled | None) -> Solution:
        """`after` is the solution beyond the last date of a perpetual contract. `sampled` is used, and added to."""
        self.watcher, self.sampled = watcher, sampled
        slices = list(after)
        for period in reversed(self.layout.periods):
            slices = self._period(period, slices)
        size = (self.layout.cells * self.multiple, self.layout.steps * self.pace)
        return Solution(slices, size, self.sweeps, self.residual, self.stalled, self.grain)

    def _period(self, period: Period, after: list[Slice]) -> list[Slice]:
        problem, theta = self.problem, self.scheme.theta
        moments = times = graded_times(period.start, period.end, period.steps * self.pace, 1 if 0 <= theta < 0.5 else 2)
        if problem.breaks:
            moments = np.clip(times, problem.just(period.start, 1), problem.just(period.end, -1))
        layers = [_Layer(self, period, layer, after, float(moments[0])) for layer in problem.layers]
        nodes = max(layer.values.shape[1] for layer in layers)
        rows = _CHUNK // nodes + 4
        if self.scheme.omega != EXACT:
            sweeps = self.scheme.sweeps if self.scheme.omega else min(self.scheme.sweeps, nodes)
            rows = min(rows, _RELAXATIONS // (nodes * sweeps) + 1)
        for start in range(1, times.size, rows):
            chunk, first = slice(max(start - 2, 0), start + rows), min(start, 2)
            for layer in layers:
                layer.advance(times[chunk], moments[chunk], first, layers[LIVE])
            if self.watcher is not None:
                self.watcher.steps(times[chunk], first, lambda k: [layer.slice(k) for layer in layers])
        return [layer.slice(-1) for layer in layers]

    def solver(self, nodes: int) -> tuple[float, float, float, float]:
        """The kernel's `scheme`. Once projected SOR has spent its sweeps, the steps that are left get few."""
        scheme = self.scheme
        limit = min(scheme.sweeps, 10 if self.sweeps * nodes > 20 * _RELAXATIONS else _RELAXATIONS // nodes)
        return scheme.theta, scheme.omega, scheme.allowance / (self.layout.steps * self.pace), float(limit)


class _Layer:
    """One layer's passage through one period. Its arrays hold the latest chunk of steps."""

    def __init__(self, march: March, period: Period, layer: int, after: list[Slice], moment: float) -> None:
        self.march, self.period, self.layer, self.grid = march, period, layer, period.grids[layer]
        rate, dividend_yield, sigma = march.problem.model.forwards(period.start)
        self.market = (float(rate), float(rate - dividend_yield), float(sigma * sigma))
        self.stops = layer == LIVE and bool(march.problem.stops)
        self.free_until = math.inf if self.stops else -math.inf
        self.spots = self.grid.spots(march.multiple, period.start, moment)
        spots = self.spots[0]
        if after and after[layer].spots.base is self.spots.base:  # The very same nodes: nothing to interpolate.
            spots = after[layer].spots
        if any(self.grid.frame.bounded):  # What is paid only inside the barriers need not be finite on them.
            spots = spots.copy()
            spots[0], spots[-1] = spots[0] * (1 + 2e-15), spots[-1] * (1 - 2e-15)
        values = self._smoothed(after, spots, *self._opening(after, spots))
        self.values, self.loss = values[None], np.zeros((1, values.size))
        self.scratch = scratch_for(values.size)
        low = (values[1] - values[0]) / (spots[1] - spots[0])
        self.slopes = np.array([low, (values[-1] - values[-2]) / (spots[-1] - spots[-2]), march.scale])

    def _opening(self, after: list[Slice], spots: Array) -> tuple[Array, list[float]]:
        """The values just before the period's last date, and the spots at which the holder's choice then changes."""
        march, date = self.march, self.period.end
        sampled = None if after else march.sampled
        if sampled is not None and self.layer in sampled:
            finer, changes = sampled[self.layer]
            return finer[:: (finer.size - 1) // (spots.size - 1)].copy(), changes
        choices: list[Choice] = []
        values = value_before(march.problem, date, after, self.layer, spots, choices)
        if march.watcher is not None and self.layer == LIVE and choices:
            march.watcher.date(date, spots, choices)
        found = values, [spot for choice in choices for spot in crossings(spots, choice, march.scale)]
        if sampled is not None:
            sampled[self.layer] = found
        return found

    def _smoothed(self, after: list[Slice], spots: Array, values: Array, changes: list[float]) -> Array:
        """The values corrected for jumps, and for kinks that are not on nodes."""
        layout, problem, date = self.march.layout, self.march.problem, self.period.end
        known = layout.kinks.get(date, ()) if problem is layout.problem else problem.date_kinks(date, layout.span)
        kinks = {*changes, *(kink.spot for kink in known)}
        if not any(kink.jump for kink in known) and all(map(self._is_anchored, kinks)):
            return values
        # The correction is for a density that is smooth across a cell; without one, plain node values are better.
        inside, deviation = [spot for spot in kinks if spots[1] < spot < spots[-2]], layout.reach.deviation(date)
        cells = {spot: spots[i] / spots[i - 1] - 1 for spot, i in zip(inside, spots.searchsorted(inside), strict=True)}
        cells = {spot: cell for spot, cell in cells.items() if cell < 2 * deviation}
        if not cells:
            return values
        if self.stops and self.market[2] > 0:  # The correction dips below the obstacle: let it spread first.
            self.free_until = date - min(min(cells.values()) ** 2 / self.market[2], 0.25 * (date - self.period.start))
        return smooth(spots, values, lambda at: value_before(problem, date, after, self.layer, at), list(cells))

    def _is_anchored(self, spot: float) -> bool:
        x = math.log(spot)
        return self.period.end == self.march.problem.horizon and any(abs(x - a) < 1e-13 for a in self.grid.mesh.anchors)

    def advance(self, times: Array, moments: Array, first: int, live: _Layer) -> None:
        march, problem, scheme = self.march, self.march.problem, self.march.scheme
        self.times, self.spots = times, self.grid.spots(march.multiple, self.period.start, moments)
        values, loss = np.empty((2, times.size, self.spots.shape[1]))
        values[:first], loss[:first] = self.values[-first:], self.loss[-first:]
        self.values, self.loss = values, loss
        cost = self.obstacle = np.zeros((1, values.shape[1]))
        if self.stops:
            self.obstacle = self._table(problem.obstacle, moments, np.max)
        if problem.costs and self.layer == LIVE:
            cost = self._table(problem.cost, moments, np.mean)
        ends = np.full((2, times.size), math.nan)
        for side in (0, 1):
            if self.grid.frame.bounded[side]:
                ends[side] = self._on_barrier(side, moments, live)
        if 0 <= scheme.theta < 0.5:
            self._check_stable(float(times[0] - times[1]))
        sweeps, residual, stalled = advance(
            times, first, self.spots, self.obstacle, cost, ends, self.market, march.solver(values.shape[1]),
            problem.stops_for_option, scheme.monotone or (self.period.swept and not self.grid.frame.riding),
            self.free_until, self.slopes, values, loss, self.scratch
        )  # fmt: skip
        march.sweeps, march.residual = march.sweeps + sweeps, march.residual + residual
        march.stalled |= stalled
        if self.stops and march.multiple >= 2 ** (LEAST_RUNGS - 1):  # No bound rests on a coarser grid.
            march.grain += self._lateness(first)

    def _table(
        self, amount: Callable[[Values, Values], Values], moments: Array, at_jump: Callable[..., Array]
    ) -> Array:
        """An `anytime` amount at every node, for each time or once for all."""
        times, spots = moments[:, None], self.spots
        whole = moments.size == self.period.steps * self.march.pace + 1
        sampled, key = self.march.sampled if whole else None, (self.period.end, amount.__name__)
        if sampled is not None and key in sampled:
            rows, columns = (finer := sampled[key][0]).shape
            return finer[:: (rows - 1) // (moments.size - 1) or 1, :: (columns - 1) // (spots.shape[1] - 1)].copy()
        table = amount(spots, times)
        if np.ndim(table) < 2 or table.shape[1] == 1 or self.grid.jumps or table is spots:
            table = table + np.zeros(spots.shape)
        for node in self.grid.jumps:
            i = node * self.march.multiple
            sides = amount(spots[:, i, None] * JUMP_SIDES, times) + np.zeros((1, 2))
            table[:, i] = at_jump(sides, axis=1)
        if sampled is not None:
            sampled[key] = table, []
        return table

    def _on_barrier(self, side: int, moments: Array, live: _Layer) -> Values:
        problem = self.march.problem
        spots = self.spots[:, -side] + 0 * moments
        if self.layer == LIVE:
            return problem.rebate(side, spots, moments)
        values = interpolate_rows(live.spots, live.values, spots[:, None])[:, 0]
        for other in (
            0,
            1,
        ):  # A contract can start where it ends at once, and then has no moment in which to be stopped.
            if problem.barriers[LIVE][other]:
                level = problem.barrier(LIVE, other, moments)
                past = spots >= level * (1 - 1e-12) if other else spots <= level * (1 + 1e-12)
                values = np.where(past, problem.rebate(other, np.where(past, spots, level), moments), values)
        return values

    def _lateness(self, first: int) -> float:
        """What is lost by stopping on a step and not between two, when paths all stop at nearly the same time.

        Nested grids can share their best step, and then agree with each other better than with the truth.
        """
        reach, loss = self.march.layout.reach, self.loss
        if not (self.grid.frame.riding or self.march.problem.changing):  # Nothing then favours one time over the next.
            return 0.0
        forward = np.exp(reach.edge(0, reach.stretch(self.period.start), self.times))
        nodes = self.spots[-1]
        columns = nodes[:-1].searchsorted(forward[-1] + 0 * forward if self.grid.frame.riding else forward)
        steps = np.arange(max(first - 1, 2), self.times.size - 1)
        turns = steps[(loss[steps, columns[steps]] > 0) & (loss[steps + 1, columns[steps]] == 0)]
        sudden = [k for k in turns.tolist() if self._is_sudden(k, int(columns[k]))]
        return 0.25 * max((float(loss[k - 1 : k + 3, columns[k]].max()) for k in sudden), default=0.0)

    def _is_sudden(self, k: int, column: int) -> bool:
        """Whether the boundary that passes a node just after step k crosses much of the spot's law in one step.

        It does where the drift is strong, and where the best time to stop hardly depends on the spot.
        """
        step, deviation = float(self.times[k] - self.times[k + 1]), self.march.layout.reach.deviation(self.times[k])
        if self.grid.frame.riding and deviation <= 2 * abs(self.market[1]) * step:
            return True
        freed = runs((self.loss[k] > 0) & (self.loss[k + 1] == 0))
        low, high = next(self.spots[-1, [first, last]] for first, last in freed if first <= column <= last)
        return deviation <= 2 * math.log(high / low)

    def _check_stable(self, step: float) -> None:
        """Refuse a θ-scheme whose explicit part would amplify the shortest waves."""
        cells = np.diff(np.log(self.spots), axis=1)
        excess = (1 - 2 * self.march.scheme.theta) * self.market[2] * step / float((cells[:, 1:] * cells[:, :-1]).min())
        if excess > 1:
            needed = math.ceil(1.05 * excess * self.march.layout.steps * self.march.pace)
            raise Declined(
                f"that time step is unstable on this grid: use m={needed} or more, a smaller n, or theta=0.5 or more"
            )

    def slice(self, k: int) -> Slice:
        spots = self.spots[k if len(self.spots) > 1 else 0]
        obstacle = self.obstacle[k if len(self.obstacle) > 1 else 0] if self.times[k] < self.free_until else None
        return Slice(float(self.times[k]), spots, self.values[k], obstacle, self.loss[k], self.grid.frame.bounded)
