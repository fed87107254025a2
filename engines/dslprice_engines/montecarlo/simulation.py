"""One trade made ready to sample: its dates, its tails, its stopping rule, and programs for any variation of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from dslprice.plugin import Contract, Declined, MayStop, Model, Request, Values
from dslprice_engines.montecarlo.exercise.fitting import Rule, fit_rule
from dslprice_engines.montecarlo.options import Options
from dslprice_engines.montecarlo.path_pricer import Valuation
from dslprice_engines.montecarlo.paths import Setup
from dslprice_engines.montecarlo.processes.base import dynamics_of
from dslprice_engines.montecarlo.sampling import NotFiniteSample, Part, Runner, Sample
from dslprice_engines.montecarlo.time_grid import Calendar, Timeline
from dslprice_engines.montecarlo.variance_reduction.tails import tails_of
from dslprice_engines.montecarlo.vm.program import Block, Program

RARE_PATHS = 5
"""An outcome that is expected on this many paths is missed by all of them in under one run in a hundred."""
_MOST_STEPS = 20_000


class Simulation:
    def __init__(self, contract: Contract, model: Model, request: Request, runner: Runner) -> None:
        dynamics = dynamics_of(model, contract.expiry)
        if not all(
            1e-100 < x < 1e100 for x in (model.discount(0.0, contract.expiry), model.growth(0.0, contract.expiry))
        ):
            raise Declined("over this time the rates compound to more than mc can hold")
        self.runner = runner
        self.antithetic = bool(request.settings.get("antithetic", True) and dynamics.drivers)
        self.powers, self.size, tame = tails_of(contract, dynamics)
        self.control = bool(request.settings.get("control", True)) and tame
        self.setup = Setup(contract, dynamics, self.powers, Options(model, contract.expiry))
        self.calendar = Calendar(contract, dynamics)
        self.steps = request.settings.get("steps") or self.calendar.usual_steps()
        fewest = dynamics.fewest_steps(contract.expiry)
        if not fewest <= self.steps <= _MOST_STEPS:
            raise Declined(f"this model needs at least {fewest:,} steps over this time")
        self.timeline = self.calendar.timeline(self.steps)
        self.rule: Rule | None = None
        if self.timeline.steps and any(type(clause) is MayStop for clause in contract.clauses):
            with np.errstate(all="ignore"):
                self.rule = fit_rule(self.setup, self.timeline, runner)

    def parts_needed(self) -> int:
        """Into how many parts, 1 or an even number, each step must be cut for the timeline to be sound."""
        shortfall = self.calendar.sound_steps() / max(self.steps, len(self.timeline.steps) // 2)
        return 2 * math.ceil(shortfall / 2) if shortfall > 1.5 else 1

    def scenario(self, timeline: Timeline, model: Model | None = None) -> Scenario:
        """The trade on this timeline and, if one is given, under a bumped model. Tilt and stopping rule are kept."""
        setup, expiry = self.setup, self.setup.contract.expiry
        if model is not None:
            setup = setup._replace(dynamics=dynamics_of(model, expiry), options=setup.options.under(model))
        return Scenario(self, setup, timeline)


class Scenario:
    """A program for a path's value and its controls, in units of the payoff's size so that squares cannot overflow."""

    def __init__(self, simulation: Simulation, setup: Setup, timeline: Timeline) -> None:
        self.simulation, self.setup, self.timeline = simulation, setup, timeline
        walk = Valuation(setup, timeline, simulation.rule)
        walk.run()
        self.stop_today = walk.stop_today
        if not self.stop_today < math.inf:
            self.explain(Block(0, 0, 0, 1))
        outputs = {"value": walk.cash} | (walk.controls() if simulation.control else {})
        self.names = list(outputs)
        self.program = Program(walk.tape, [x * (1 / simulation.size) for x in outputs.values()], simulation.antithetic)

    def halved(self) -> Scenario:
        return Scenario(self.simulation, self.setup, self.timeline.halved())

    def explain(self, block: Block) -> NoReturn:
        """Run a block again with every amount checked, which raises `NotFinite` at the first bad one."""
        walk = Valuation(self.setup, self.timeline, self.simulation.rule)
        checks: list[Values] = []
        walk.amounts.checks = checks
        walk.run()
        Program(walk.tape, [sum(checks)], self.simulation.antithetic).run(block)
        raise Declined("the paths' values overflow")


class Study(Sample):
    """Sums of scenarios on the same paths, one for each row of `weights`, with the controls that all of them have."""

    def __init__(self, stream: int, scenarios: Sequence[Scenario], weights: Sequence[Sequence[float]]) -> None:
        self._simulation, self.scenarios = scenarios[0].simulation, scenarios
        shared = [name for name in scenarios[0].names if all(name in scenario.names for scenario in scenarios)]
        parts = [Part(each.program, [each.names.index(name) for name in shared]) for each in scenarios]
        super().__init__(self._simulation.runner, stream, parts, np.array(weights))

    def extend_to(self, paths: int) -> None:
        try:
            super().extend_to(paths)
        except NotFiniteSample as fault:
            self.scenarios[fault.program].explain(fault.block)

    def mean(self, row: int = 0) -> tuple[float, float]:
        """A row's mean and its standard error, in money."""
        value, error = self.moments[row].mean()
        return value * self._simulation.size, error * self._simulation.size

    def floor(self, row: int = 0, sensitivity: float = 1.0) -> float:
        """What outcomes too rare to have been sampled could add to a row's mean.

        One such path is taken to be worth `sensitivity` times the payoff's size, or the range seen if that is more.
        """
        seen = self.moments[row].highest - self.moments[row].lowest
        return float(RARE_PATHS * max(sensitivity, seen) * self._simulation.size / self.paths)
