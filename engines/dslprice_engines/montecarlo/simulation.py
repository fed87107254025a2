"""A trade made ready to sample; estimators of its price; and samples of their sums on common random numbers."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NoReturn, cast

import attrs
import numpy as np

from dslprice.plugin import Array, Declined, HasSquareRootVariance, Request
from dslprice_engines.montecarlo.discretisation import Discretisation
from dslprice_engines.montecarlo.error_budget import RARE_PATHS, SCRAMBLES, TOO_FEW_STEPS
from dslprice_engines.montecarlo.exercise.longstaff_schwartz import fit_policy
from dslprice_engines.montecarlo.exercise.policy import Policy
from dslprice_engines.montecarlo.importance_sampling.tails import tails_of
from dslprice_engines.montecarlo.induction.greedy_policy import GreedyPolicy
from dslprice_engines.montecarlo.induction.value_iteration import MOST_FITTED_STEPS, fit_values
from dslprice_engines.montecarlo.path_pricer import PathPricer
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.processes.euler_variance import EulerVariance
from dslprice_engines.montecarlo.quasi_random import SobolTracer
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Mean, Moments, Runner
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Tracer

_MOST_STEPS = 20_000
_USUAL_PATHS, _MOST_EFFORT = 200_000, 4.0


class Simulation:
    """What all estimators of one trade share: the variance reduction, the time grid's dates and the exercise policy."""

    def __init__(self, problem: Problem, request: Request, runner: Runner) -> None:
        factors = [asset.model.growth(0.0, problem.expiry) for asset in problem.process.assets]
        factors.append(problem.model.discount(0.0, problem.expiry))
        if not all(1e-100 < factor < 1e100 for factor in factors):
            raise Declined("over this time the rates compound to more than mc can hold")
        tails = tails_of(attrs.evolve(problem, timeline=problem.plain_timeline))
        self.problem = attrs.evolve(problem, drift_powers=tails.drift_powers)
        self.with_euler_step: Problem | None = None
        """The problem to price, if that step is asked for. Its bias and the Greeks still come from `problem`."""
        if request.settings.get("scheme") == "euler":
            process = EulerVariance(cast(HasSquareRootVariance, problem.model), problem.expiry)
            self.with_euler_step = attrs.evolve(self.problem, process=process)
        self.payoff_size = tails.payoff_size
        self.runner = runner
        self.antithetic = bool(request.settings.get("antithetic", True) and problem.process.drivers)
        self.uses_sobol = bool(request.settings.get("sobol", len(problem.spots) > 1) and problem.process.drivers)
        self.uses_controls = bool(request.settings.get("control", True)) and tails.spot_is_light
        self.effort = min(max(math.sqrt(request.settings.get("paths", 0) / _USUAL_PATHS), 1.0), _MOST_EFFORT)
        """With a right to stop, more paths than usual buy this many times the exercise dates and the fits' paths."""
        self.discretisation = Discretisation(problem, self.effort)
        self.steps: int = request.settings.get("steps") or self.discretisation.default_steps()
        fewest = problem.process.fewest_steps()
        if not fewest <= self.steps <= _MOST_STEPS:
            raise Declined(f"this model needs at least {fewest:,} steps over this time")
        self.grid = self.discretisation.grid(self.steps)

    @cached_property
    @np.errstate(all="ignore")
    def policy(self) -> Policy | GreedyPolicy | None:
        """`None` if nobody has a choice."""
        problem = self.problem
        if not problem.rights:
            return None
        if problem.is_plain_stopping:
            return fit_policy(problem, self.grid, self.runner, self.effort)
        if len(self.grid.steps) > MOST_FITTED_STEPS:
            raise Declined(f"fits these rights on at most {MOST_FITTED_STEPS:,} dates and steps")
        return GreedyPolicy.of(problem, fit_values(problem, self.grid, self.runner.seed, self.effort))

    def tracer(self, grid: TimeGrid) -> Tracer:
        """A new one, for the paths of a price."""
        return SobolTracer(self.problem, grid) if self.uses_sobol else Tracer()

    def refinement_needed(self) -> int:
        """Into how many parts, 1 or an even number, each step must be cut for its bias to shrink steadily."""
        shortfall = self.discretisation.asymptotic_steps() / max(self.steps, len(self.grid.steps) // 2)
        return 2 * math.ceil(shortfall / 2) if shortfall > TOO_FEW_STEPS else 1


class Estimator:
    """The program for a path's value and its controls, on one time grid and perhaps under a bumped model.

    Its results are in units of the payoff's size, so that their squares cannot overflow.
    """

    def __init__(self, simulation: Simulation, grid: TimeGrid, bumped: Problem | None = None) -> None:
        self.simulation = simulation
        self.grid = grid
        self.problem = bumped or simulation.problem
        pricer = PathPricer(self.problem, grid, simulation.policy, simulation.tracer(grid))
        pricer.run()
        self.value_if_exercised_today = pricer.value_if_exercised_today
        if not self.value_if_exercised_today < math.inf:
            self.explain(Block(seed=0, stream=0, first_chunk=0, chunks=1))
        outputs = {"value": pricer.cash} | (pricer.controls() if simulation.uses_controls else {})
        self.outputs = list(outputs)
        scaled = [output * (1 / simulation.payoff_size) for output in outputs.values()]
        self.program = Program(pricer.tracer, scaled, simulation.antithetic)

    def coarsened(self) -> Estimator:
        return Estimator(self.simulation, self.grid.coarsened(), self.problem)

    def explain(self, block: Block) -> NoReturn:
        """Run a block again with every amount checked, which raises `NotFinite` at the first bad one."""
        pricer = PathPricer(self.problem, self.grid, self.simulation.policy, self.simulation.tracer(self.grid))
        pricer.checks = []
        pricer.run()
        Program(pricer.tracer, [sum(pricer.checks)], self.simulation.antithetic).run(block)
        raise Declined("the paths' values overflow")


class Sample:
    """Sums of estimators on the same paths, one for each row of `weights`, with the controls that all of them have."""

    def __init__(self, stream: Stream, estimators: Sequence[Estimator], weights: Array | list[list[float]]) -> None:
        self.estimators = estimators
        self.work = sum(estimator.program.work for estimator in estimators)
        """For one path."""
        self._simulation = estimators[0].simulation
        self.stream = stream
        self.weights = np.array(weights)
        self.outputs = [name for name in estimators[0].outputs if all(name in each.outputs for each in estimators)]
        self._rows = [[estimator.outputs.index(name) for name in self.outputs] for estimator in estimators]
        self._paths_per_draw = 2 if self._simulation.antithetic else 1
        self._chunks = 0
        self._moments: list[Moments] = []

    @property
    def paths(self) -> int:
        return self._moments[0].size * self._paths_per_draw if self._moments else 0

    def extend_to(self, paths: int) -> None:
        draws = math.ceil((paths - self.paths) / self._paths_per_draw)
        draws += -draws % SCRAMBLES if self._simulation.uses_sobol else 0
        draws_per_chunk = CHUNK // self._paths_per_draw
        first = self._chunks
        self._chunks += max(math.ceil(draws / draws_per_chunk), 0)

        def measure(block: Block) -> list[Moments]:
            left = draws - (block.first_chunk - first) * draws_per_chunk
            return self._measure(block, min(block.chunks * draws_per_chunk, left))

        runner = self._simulation.runner
        blocks = runner.blocks([each.program for each in self.estimators], self.stream, first, self._chunks)
        for moments in runner.map(measure, blocks):
            self._moments = list(map(Moments.merged, self._moments, moments)) if self._moments else moments

    def with_moments(self, moments: list[Moments]) -> Sample:
        """The same paths, with these moments of some other figure in the place of the price's."""
        other = copy.copy(self)
        other._moments = moments
        return other

    def mean(self, row: int = 0) -> Mean:
        """Of one sum, in money."""
        return Mean(*(number * self._simulation.payoff_size for number in self._moments[row].mean()))

    def floor(self, row: int = 0, sensitivity: float = 1.0) -> float:
        """What outcomes too rare to have been sampled could add to a sum's mean.

        One such path is taken to be worth `sensitivity` times the payoff's size, or the range seen if that is more.
        """
        seen = self._moments[row].highest - self._moments[row].lowest
        return float(RARE_PATHS * max(sensitivity, seen) * self._simulation.payoff_size / self.paths)

    def _measure(self, block: Block, draws: int) -> list[Moments]:
        results = [estimator.program.run(block) for estimator in self.estimators]
        with np.errstate(all="ignore"):
            sums = results if len(results) == 1 else self._sums(results)
            moments = [Moments.of(rows, draws, self._simulation.uses_sobol) for rows in sums]
        if not all(math.isfinite(each.products[0, 0]) for each in moments):
            culprit = int(np.argmin([np.isfinite(rows[0]).all() for rows in results]))
            self.estimators[culprit].explain(block)
        return moments

    def _sums(self, results: list[Array]) -> Iterator[Array]:
        shared = [result[rows] for result, rows in zip(results, self._rows, strict=True)]
        for weights in self.weights:
            terms = (weights[place] * shared[place] for place in np.flatnonzero(weights))
            yield sum(terms, np.zeros(shared[0].shape))
