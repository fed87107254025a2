"""Roll the solution back from expiry to today on one grid: a step condition on each date, and time steps between."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from dslprice.plugin import Array, Declined, Rule
from dslprice_engines.common.spot_law import NEGLIGIBLE_VARIANCE
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.common.barriers import value_on_barrier
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.common.stopping_regions import Slice, crossings
from dslprice_engines.pde.one_factor.boundary_conditions import BoundaryConditions
from dslprice_engines.pde.one_factor.interpolation import interpolate_rows, smooth_kinks
from dslprice_engines.pde.one_factor.mesher import Mesher, Period
from dslprice_engines.pde.one_factor.obstacle import Relaxation
from dslprice_engines.pde.one_factor.operator import stiffness
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.solution import LEAST_LEVELS, Method, Solution, SolverReport, StepObserver
from dslprice_engines.pde.one_factor.step_conditions import JUST_INSIDE, interpolant, value_before
from dslprice_engines.pde.one_factor.stepping import Block, Equation, take_steps, workspace_for
from dslprice_engines.pde.one_factor.stopping_time import stopping_time_error
from dslprice_engines.pde.one_factor.volatility import BlackVolatility

Tabulate = Callable[[Array, Array, Sequence[int]], Array]
"""(times, nodes, the nodes that lie on jumps) → a table."""

_BLOCK = 1 << 16
"""Nodes × steps given to the kernel at once: few enough to stay in the cache, and to let Ctrl-C through."""
_BLOCK_RELAXATIONS = 60_000_000
"""Nodes × sweeps that projected SOR may spend on one block."""
_MOST_RELAXATIONS = 100 * _BLOCK_RELAXATIONS
_FEW_SWEEPS = 10
"""What each step still gets once a solve has spent that many."""
_ON_ANCHOR = 1e-13
_SMOOTHED_CELLS = 5
"""Smoothing a kink reads nodes up to so many cells from it."""


class Samples:
    """Amounts as a finer grid evaluated them. The grids are nested, so a coarser one can pick its own out of them."""

    def __init__(self) -> None:
        self.payoffs: dict[int, tuple[Array, list[float]]] = {}
        """By regime: the values just before expiry, and the spots at which the holder's choice then changes."""
        self.tables: dict[tuple[Rule | int, float], Array] = {}
        """Obstacles and sources by their rule, and variances by their regime; and then by the end of their period."""


class Rollback:
    """One solve, on a mesher's grid with every cell cut in `space_factor` and every step in `time_factor`.

    `problem` may be the mesher's own under a bumped model. `samples` are used, and added to.
    """

    def __init__(
        self,
        mesher: Mesher,
        problem: Problem,
        method: Method,
        space_factor: int,
        time_factor: int,
        *,
        observer: StepObserver | None = None,
        samples: Samples | None = None,
    ) -> None:
        self.mesher = mesher
        self.problem = problem
        self.method = method
        self.space_factor = space_factor
        self.time_factor = time_factor
        self.observer = observer
        self.samples = samples
        self.steps = mesher.steps * time_factor
        self.scale = math.exp(mesher.domain.centre)
        """A typical spot."""
        self._solver = SolverReport()
        self._alignment_error = 0.0

    def run(self, beyond: dict[int, Slice] | None = None) -> Solution:
        """Solve. `beyond` is the solution after the last date of a perpetual contract."""
        slices = beyond or {}
        for period in reversed(self.mesher.periods):
            slices = self._through(period, slices)
        return Solution(slices, self.mesher.cells * self.space_factor, self.steps, self._solver, self._alignment_error)

    def _through(self, period: Period, after: dict[int, Slice]) -> dict[int, Slice]:
        """The solution at a period's start, from the one just after its end."""
        grading = 1 if self.method.scheme.is_conditionally_stable else 2
        times = graded_times(period.start, period.end, period.steps * self.time_factor, grading)
        rule_times = np.asarray(self.problem.schedule.within(times, period.start, period.end))
        regimes = {regime: _RegimeRollback(self, period, regime, after, rule_times[:1]) for regime in period.meshes}
        steps = self._steps_per_block(max((regime.nodes for regime in regimes.values()), default=1))
        for start in range(1, times.size, steps):
            first = min(start, 2)
            rows = slice(start - first, start + steps)
            for regime in regimes.values():
                regime.prepare(times[rows], rule_times[rows], first, regimes)
                report = regime.solve(rule_times[rows], regimes, self._relaxation(regime.nodes))
                self._solver = self._solver.plus(report)
                self._alignment_error += regime.stopping_time_error()
            if self.observer is not None:
                for k, time in enumerate(times[rows][first:].tolist(), first):
                    self.observer.on_step(time, partial(_slices, regimes, k))
        return _slices(regimes, -1)

    def _steps_per_block(self, nodes: int) -> int:
        steps = _BLOCK // nodes + 4
        if (sor := self.method.sor) is None:
            return steps
        sweeps = min(sor.most_sweeps, nodes) if sor.omega is None else sor.most_sweeps
        return min(steps, _BLOCK_RELAXATIONS // (nodes * sweeps) + 1)

    def _relaxation(self, nodes: int) -> Relaxation | None:
        if self.method.sor is None:
            return None
        most_sweeps = _FEW_SWEEPS if self._solver.sweeps * nodes > _MOST_RELAXATIONS else _BLOCK_RELAXATIONS // nodes
        return self.method.sor.controls(self.scale, self.steps, most_sweeps)


def _slices(regimes: Mapping[int, _RegimeRollback], k: int) -> dict[int, Slice]:
    return {place: regime.slice(k) for place, regime in regimes.items()}


def _rows_of_values(regimes: Mapping[int, _RegimeRollback], regime: int, spots: Array) -> Array:
    """A regime's values at each time of its solved block, given a row of spots for each time or one for all."""
    block = regimes[regime].block
    if spots is block.spots:
        return block.values
    return interpolate_rows(block.spots, block.values, spots + np.zeros((block.times.size, 1)))


class _RegimeRollback:
    """One regime's passage through one period, a block of steps at a time.

    Rules and moving nodes are read at `rule_times`: the steps' times, but on the period's own side of any break.
    """

    def __init__(
        self, rollback: Rollback, period: Period, regime: int, after: dict[int, Slice], rule_time: Array
    ) -> None:
        problem, method = rollback.problem, rollback.method
        self._rollback = rollback
        self._period = period
        self._regime = regime
        self._rules = problem.timeline.regimes[regime]
        self._obstacles = problem.obstacles[regime].by_party
        self._upper_obstacle: Array | None = None
        self._mesh = period.meshes[regime]
        self._equation = Equation(
            problem.coefficients(period.start),
            method.scheme,
            root_time=problem.obstacle_is_option,
            monotone=method.monotone or (period.is_drift_dominated and not self._mesh.motion.follows_forward),
            obstacle_before=math.inf if self._obstacles else -math.inf,
        )
        spots = self._closing_spots(after, rule_time)
        values = self._smoothed(after, spots, *self._closing_values(after, spots))
        self.nodes = spots.size
        self._slopes = np.array([(values[b] - values[a]) / (spots[b] - spots[a]) for a, b in ((0, 1), (-2, -1))])
        self._workspace = workspace_for(self.nodes)
        self._zero = zero = np.zeros((1, self.nodes))
        self.block = Block(rule_time, 1, spots[None], zero, zero, zero, values=values[None], multiplier=zero)

    def prepare(self, times: Array, rule_times: Array, first: int, regimes: Mapping[int, _RegimeRollback]) -> None:
        """Start the next block, whose rows before `first` are the last of the one before.

        The earlier `regimes` must have solved theirs.
        """
        spots = self._mesh.spots(self._rollback.space_factor, self._period.start, rule_times)
        values, multiplier = np.empty((2, times.size, self.nodes))
        values[:first] = self.block.values[-first:]
        multiplier[:first] = self.block.multiplier[-first:]
        table = partial(self._table, rule_times=rule_times, spots=spots, regimes=regimes)
        tables = self._rollback.problem.obstacle_tables(self._regime, table)
        obstacle = tables["holder"] if "holder" in tables else self._zero + NO_OBSTACLE
        self._upper_obstacle = tables.get("issuer")
        source = table(self._rules.flow) if self._rules.flow else self._zero
        self.block = Block(
            times, first, spots, self._variances(rule_times, spots), source, obstacle, values, multiplier
        )

    def solve(
        self, rule_times: Array, regimes: Mapping[int, _RegimeRollback], relaxation: Relaxation | None
    ) -> SolverReport:
        """Take the block's steps."""

        def inside(regime: int, spots: Array) -> Array:
            return _rows_of_values(regimes, regime, spots[:, None])[:, 0]

        on_barrier = self._mesh.motion.on_barrier
        is_given = (on_barrier[0], on_barrier[1] or self._rollback.mesher.domain.explodes_by(self._period.end))
        ends = BoundaryConditions(is_given, np.zeros((rule_times.size, 2)), self._slopes)
        for side, (direction, node) in enumerate(zip(DIRECTIONS, (0, -1), strict=True)):
            if on_barrier[side]:
                spots = self.block.spots[:, node] + np.zeros(rule_times.size)
                problem = self._rollback.problem
                ends.values[:, side] = value_on_barrier(problem, rule_times, inside, self._regime, direction, spots)
        if self._equation.scheme.is_conditionally_stable:
            self._check_stable()
        report = take_steps(self._equation, self.block, self._upper_obstacle, ends, relaxation, self._workspace)
        return SolverReport(*report)

    def stopping_time_error(self) -> float:
        """The block's, on the grids on which a bound can rest, if anything favours one time to stop over the next."""
        rollback, follows_forward = self._rollback, self._mesh.motion.follows_forward
        is_fine = rollback.space_factor >= 2 ** (LEAST_LEVELS - 1)
        if not (self._obstacles and is_fine and (follows_forward or rollback.problem.time_dependent)):
            return 0.0
        domain, start = rollback.mesher.domain, self._period.start
        return sum(stopping_time_error(self.block, SIGNS[p], domain, start, follows_forward) for p in self._obstacles)

    def slice(self, k: int) -> Slice:
        """The solution in a row of the block."""
        block = self.block
        time = float(block.times[k])

        def row(table: Array) -> Array:
            return np.asarray(table[k if len(table) > 1 else 0])

        applies = time < self._equation.obstacle_before
        lower = row(block.obstacle) if applies and "holder" in self._obstacles else None
        upper = row(self._upper_obstacle) if applies and self._upper_obstacle is not None else None
        on_barrier = self._mesh.motion.on_barrier
        return Slice(time, row(block.spots), block.values[k], lower, block.multiplier[k], on_barrier, upper)

    def _closing_spots(self, after: dict[int, Slice], rule_time: Array) -> Array:
        """The nodes at the period's end."""
        spots: Array = self._mesh.spots(self._rollback.space_factor, self._period.start, rule_time)[0]
        if any(self._mesh.motion.on_barrier):  # What is paid only inside the barriers need not be finite on them.
            spots = spots.copy()
            spots[0] *= 1 + JUST_INSIDE
            spots[-1] *= 1 - JUST_INSIDE
        elif (
            self._regime in after and after[self._regime].spots.base is spots.base
        ):  # The very same nodes: nothing to interpolate.
            return after[self._regime].spots
        return spots

    def _closing_values(self, after: dict[int, Slice], spots: Array) -> tuple[Array, list[float]]:
        """The values just before the period's last date, and the spots at which a choice then changes."""
        rollback, date = self._rollback, self._period.end
        payoffs = rollback.samples.payoffs if rollback.samples and date == rollback.problem.expiry else {}
        if self._regime in payoffs:
            finer, changes = payoffs[self._regime]
            return finer[:: (finer.size - 1) // (spots.size - 1)].copy(), changes
        later = interpolant(after) if after else None
        values, choices = value_before(rollback.problem, date, later, self._regime, spots)
        if rollback.observer is not None:
            rollback.observer.on_date(self._regime, date, spots, choices)
        changes = [spot for choice in choices for spot in crossings(spots, choice, rollback.scale)]
        payoffs[self._regime] = values, changes
        return values, changes

    def _smoothed(self, after: dict[int, Slice], spots: Array, values: Array, changes: list[float]) -> Array:
        """The closing values, corrected for jumps and for kinks that are not on nodes."""
        mesher, problem, (start, date) = self._rollback.mesher, self._rollback.problem, self._period[:2]
        known = mesher.kinks.get(date, ()) if problem is mesher.problem else problem.date_kinks(date, mesher.span)
        kinks = {*changes, *(kink.spot for kink in known)}
        if not any(kink.jump for kink in known) and all(map(self._is_anchored, kinks)):
            return values
        inner = [spot for spot in kinks if spots[1] < spot < spots[-2]]
        cells = {spot: spots[i] / spots[i - 1] - 1 for spot, i in zip(inner, spots.searchsorted(inner), strict=True)}
        # The correction is for a density that is smooth across a cell; without one, plain node values are better.
        widest = 2 * mesher.domain.deviation(date)
        cells = {spot: cell for spot, cell in cells.items() if cell < widest}
        if not cells:
            return values
        variance = self._equation.coefficients.variance
        if self._obstacles and variance > 0:  # The correction dips below the obstacle: let it diffuse a cell first.
            finest = min(cell / mesher.domain.local_scale(math.log(spot), date) for spot, cell in cells.items())
            delay = min(finest**2 / variance, 0.25 * (date - start))
            self._equation = self._equation._replace(obstacle_before=float(date - delay))
        later = interpolant(after) if after else None

        def value_at(at: Array) -> Array:
            return value_before(problem, date, later, self._regime, at)[0]

        jumps = [node * self._rollback.space_factor for node in self._mesh.jumps if problem.volatility.formulas]
        near = [node for node in jumps if np.abs(spots.searchsorted([*cells]) - node).min() <= _SMOOTHED_CELLS]
        if near and not self._period.is_drift_dominated:
            return self._smoothed_across(near, spots, values, value_at, [*cells])
        return smooth_kinks(spots, values, value_at, [*cells])

    def _smoothed_across(
        self, jumps: list[int], spots: Array, values: Array, value_at: Callable[[Array], Array], kinks: list[float]
    ) -> Array:
        """`smooth_kinks` near nodes where the volatility `jumps`. So does the density, but σ² times that does not."""
        variances = partial(self._rollback.problem.variances, self._period[:2], np.array([self._period.end]))
        floor = NEGLIGIBLE_VARIANCE * self._equation.coefficients.variance + np.finfo(float).eps
        base = values[jumps[0]]

        def weighted_at(at: Array) -> Array:
            return np.asarray((value_at(at) - base) / (variances(at[None])[0] + floor))

        on_nodes = variances(spots[None], jumps)[0] + floor
        weighted = smooth_kinks(spots, (values - base) / on_nodes, weighted_at, kinks + spots[jumps].tolist())
        return np.asarray(base + weighted * on_nodes)

    def _is_anchored(self, spot: float) -> bool:
        """Whether a kink of the final payoff has a node on it."""
        if self._period.end < self._rollback.problem.horizon:
            return False
        x = math.log(spot)
        return any(abs(x - anchor) < _ON_ANCHOR for anchor in self._mesh.mesh.anchors)

    def _table(self, rule: Rule, rule_times: Array, spots: Array, regimes: Mapping[int, _RegimeRollback]) -> Array:
        """An obstacle or a source at every node, for each time or once for all."""
        problem = self._rollback.problem
        if not problem.reads_regimes(rule):
            return self._sampled(rule, partial(problem.table, rule), rule_times, spots)
        jumps = [node * self._rollback.space_factor for node in self._mesh.jumps]
        return problem.table(rule, rule_times, spots, jumps, partial(_rows_of_values, regimes))

    def _variances(self, rule_times: Array, spots: Array) -> Array:
        """The variance at every node, for each time or once for all."""
        problem = self._rollback.problem
        if isinstance(problem.volatility, BlackVolatility):
            return self._zero + self._equation.coefficients.variance
        return self._sampled(self._regime, partial(problem.variances, self._period[:2]), rule_times, spots)

    def _sampled(self, name: Rule | int, tabulate: Tabulate, rule_times: Array, spots: Array) -> Array:
        """A table, picked out of a finer grid's if there is one."""
        rollback, steps = self._rollback, rule_times.size - 1
        is_whole_period = steps == self._period.steps * rollback.time_factor
        tables = rollback.samples.tables if rollback.samples and is_whole_period else {}
        key = (name, self._period.end)
        if key in tables:
            rows, columns = tables[key].shape
            return tables[key][:: max((rows - 1) // steps, 1), :: (columns - 1) // (self.nodes - 1)].copy()
        jumps = [node * rollback.space_factor for node in self._mesh.jumps]
        tables[key] = tabulate(rule_times, spots, jumps)
        return tables[key]

    def _check_stable(self) -> None:
        """Refuse a θ-scheme whose explicit part would amplify the shortest waves."""
        length = float(self.block.times[0] - self.block.times[1])
        instability = self._equation.scheme.instability(length * stiffness(self.block.spots, self.block.variances))
        if instability > 1:
            needed = math.ceil(1.05 * instability * self._rollback.steps)  # With a margin for how steps are shared.
            raise Declined(
                f"that time step is unstable on this grid: use m={needed} or more, a smaller n, or theta=0.5 or more"
            )
