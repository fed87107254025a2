"""Roll the solution back from expiry to today on one grid: a step condition on each date, and time steps between."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from dslprice.plugin import Array, Declined, Rule
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.common.barriers import value_on_barrier
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.common.stopping_regions import Slice, crossings
from dslprice_engines.pde.one_factor.boundary_conditions import BoundaryConditions
from dslprice_engines.pde.one_factor.closing import Closing
from dslprice_engines.pde.one_factor.interpolation import interpolate_rows
from dslprice_engines.pde.one_factor.mesher import Mesher, Period
from dslprice_engines.pde.one_factor.obstacle import Relaxation
from dslprice_engines.pde.one_factor.operator import stiffness
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.solution import LEAST_LEVELS, Method, Solution, SolverReport, StepObserver
from dslprice_engines.pde.one_factor.stepping import Block, Equation, take_steps, take_steps_together, workspace_for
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
_LAST_ROWS = 3
"""Those of a block that outlive it: two for the next block's BDF2, and three for theta."""
_ENDS, _INNER = np.array([0, -1]), np.array([1, -2])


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
        is_linear = method.scheme.is_bdf2 and method.sor is None and problem.is_dated
        self._together = is_linear and bool(problem.timeline.reachable) and observer is None
        """Whether all regimes are rolled back as one. They then have the same mesh and the same equation."""
        self._solver = SolverReport()
        self._alignment_error = 0.0
        self._next_steps: list[dict[int, Slice]] = []

    def run(self, beyond: dict[int, Slice] | None = None) -> Solution:
        """Solve. `beyond` is the solution after the last date of a perpetual contract."""
        slices = beyond or {}
        for period in reversed(self.mesher.periods):
            slices = self._through(period, slices)
        cells = self.mesher.cells * self.space_factor
        return Solution(slices, cells, self.steps, self._solver, self._alignment_error, next_steps=self._next_steps)

    def _through(self, period: Period, after: dict[int, Slice]) -> dict[int, Slice]:
        """The solution at a period's start, from the one just after its end."""
        grading = 1 if self.method.scheme.is_conditionally_stable else self.mesher.time_grading
        times = graded_times(period.start, period.end, period.steps * self.time_factor, grading)
        rule_times = np.asarray(self.problem.schedule.within(times, period.start, period.end))
        groups = [[*period.meshes]] if self._together else [[regime] for regime in period.meshes]
        regimes = {group[0]: _RegimeRollback(self, period, group, after, rule_times[:1]) for group in groups}
        steps = self._steps_per_block(max(regime.block.values.size for regime in regimes.values()))
        for start in range(1, times.size, steps):
            first = min(start, 2)
            rows = slice(start - first, start + steps)
            self._solve_block(regimes, times[rows], rule_times[rows], first)
            if self.observer is not None:
                for k, time in enumerate(times[rows][first:].tolist(), first):
                    self.observer.on_step(time, partial(_slices, regimes, k))
        if period.start == 0 and times.size > 2 and any(map(self.problem.reads_regimes, self.problem.all_obstacles)):
            self._next_steps = [_slices(regimes, -2), _slices(regimes, -3)]
        return _slices(regimes, -1)

    def _solve_block(self, regimes: Mapping[int, _RegimeRollback], times: Array, rule_times: Array, first: int) -> None:
        """Solve the regimes in turn. Each frees its tables once nothing will read them, for the next to use."""
        solved: deque[int] = deque()
        for place, regime in regimes.items():
            regime.prepare(times, rule_times, first, regimes)
            self._solver = self._solver.plus(regime.solve(rule_times, regimes, self._relaxation(regime.nodes)))
            self._alignment_error += regime.stopping_time_error()
            if len(regimes) > 1 and self.observer is None:
                solved.append(place)
            while solved and self.problem.routes.last_readers[solved[0]] <= place:
                regimes[solved.popleft()].keep_last_rows()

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
    return {place: found for regime in regimes.values() for place, found in regime.slices(k).items()}


def _row(table: Array, k: int) -> Array:
    row: Array = table[k if len(table) > 1 else 0]
    return row


def _last_rows(table: Array) -> Array:
    return table[-_LAST_ROWS:].copy() if len(table) > _LAST_ROWS else table


def _rows_of_values(regimes: Mapping[int, _RegimeRollback], regime: int, spots: Array) -> Array:
    """A regime's values at each time of its solved block, given a row of spots for each time or one for all."""
    block = regimes[regime].block
    if spots is block.spots:
        return block.values
    return interpolate_rows(block.spots, block.values, spots + np.zeros((block.times.size, 1)))


class _RegimeRollback:
    """The passage through one period of one regime, or of several that are alike, a block of steps at a time.

    Rules and moving nodes are read at `rule_times`: the steps' times, but on the period's own side of any break.
    """

    def __init__(
        self, rollback: Rollback, period: Period, group: list[int], after: dict[int, Slice], rule_time: Array
    ) -> None:
        problem, method = rollback.problem, rollback.method
        self._rollback = rollback
        self._period = period
        self._group = group
        self._regime = regime = group[0]
        self._rules = problem.timeline.regimes[regime]
        self._obstacles = problem.obstacles[regime].by_party
        self._upper_obstacle: Array | None = None
        self._mesh = period.meshes[regime]
        closing = Closing(rollback.mesher, problem, period, group, after, rollback.space_factor)
        spots, values = closing.spots, closing.smoothed(*self._closing_values(closing))
        obstacle_before = period.end - closing.obstacle_delay if closing.obstacle_delay else math.inf
        self._equation = Equation(
            problem.coefficients(period.start),
            method.scheme,
            root_time=problem.obstacle_is_option,
            monotone=method.monotone or (period.is_drift_dominated and not self._mesh.motion.follows_forward),
            obstacle_before=obstacle_before if self._obstacles else -math.inf,
        )
        self.nodes = spots.size
        self._slopes = ((values.take(_INNER, 1) - values.take(_ENDS, 1)) / (spots[_INNER] - spots[_ENDS])).ravel()
        self._workspace = workspace_for(self.nodes)
        self._zero = zero = np.zeros((1, self.nodes))
        self.block = Block(rule_time, 1, spots[None], zero, zero, zero, values=values.reshape(1, -1), multiplier=zero)

    def prepare(self, times: Array, rule_times: Array, first: int, regimes: Mapping[int, _RegimeRollback]) -> None:
        """Start the next block, whose rows before `first` are the last of the one before.

        The earlier `regimes` must have solved theirs.
        """
        spots = self._mesh.spots(self._rollback.space_factor, self._period.start, rule_times)
        if len(self._group) == 1:
            values, multiplier = np.empty((2, times.size, self.nodes))
        else:
            values, multiplier = np.empty((times.size, self.block.values.shape[1])), np.zeros((times.size, self.nodes))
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
        if len(self._group) > 1:
            take_steps_together(self._equation, self.block, ends, self._workspace)
            return SolverReport()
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
        before = self._equation.obstacle_before
        signs = (SIGNS[party] for party in self._obstacles)
        return sum(
            stopping_time_error(self.block, s, domain, start, follows_forward, obstacle_before=before) for s in signs
        )

    def keep_last_rows(self) -> None:
        """Drop all but the last rows of the solved block."""
        times, first, *tables = self.block
        self.block = Block(_last_rows(times), first, *map(_last_rows, tables))
        if self._upper_obstacle is not None:
            self._upper_obstacle = _last_rows(self._upper_obstacle)

    def slices(self, k: int) -> dict[int, Slice]:
        """The solution in a row of the block, by regime."""
        block = self.block
        time = float(block.times[k])
        applies = time < self._equation.obstacle_before
        lower = _row(block.obstacle, k) if applies and "holder" in self._obstacles else None
        upper = _row(self._upper_obstacle, k) if applies and self._upper_obstacle is not None else None
        spots, multiplier, on_barrier = _row(block.spots, k), block.multiplier[k], self._mesh.motion.on_barrier
        values = block.values[k].reshape(-1, self.nodes)
        return {
            regime: Slice(time, spots, values[i], lower, multiplier, on_barrier, upper)
            for i, regime in enumerate(self._group)
        }

    def _closing_values(self, closing: Closing) -> tuple[Array, list[float]]:
        """The values just before the period's last date, and the spots at which a choice then changes."""
        rollback, date, spots = self._rollback, self._period.end, closing.spots
        payoffs = rollback.samples.payoffs if rollback.samples and date == rollback.problem.expiry else {}
        if self._regime in payoffs:
            finer, changes = payoffs[self._regime]
            return finer[:, :: (finer.shape[1] - 1) // (spots.size - 1)].copy(), changes
        values, choices = closing.values()
        if rollback.observer is not None:
            rollback.observer.on_date(self._regime, date, spots, choices)
        changes = [spot for choice in choices for spot in crossings(spots, choice, rollback.scale)]
        payoffs[self._regime] = values, changes
        return values, changes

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
