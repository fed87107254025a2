"""The path generator: it moves the spot, the second factor, the path's statistics and the likelihood ratio in time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dslprice.plugin import Kept
from dslprice_engines.montecarlo.bridge import Bridge
from dslprice_engines.montecarlo.importance_sampling.sampler import ImportanceSampler
from dslprice_engines.montecarlo.path_statistics import Average, Extreme, is_watching
from dslprice_engines.montecarlo.problem import LOG_ZERO_SPOT, ZERO_SPOT_RATIO, Problem
from dslprice_engines.montecarlo.processes.base import Market
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, exp, log, maximum, where


class PathState(NamedTuple):
    """The paths at one moment: all that an amount or an exercise policy may depend on."""

    time: Traced
    discount: Traced
    spot: Traced
    log_spot: Traced
    """Of the ratio to today's spot."""
    factor: Traced | None
    statistics: list[Traced]
    """In the order of the timeline's."""
    kept: Mapping[Kept, Traced]
    """Each of the timeline's kept values, in its order."""
    before_dividend: bool = False


class PathStep(NamedTuple):
    """The paths over one step."""

    step: Step
    start: PathState
    end: PathState
    """Just before the end's dividend and fixings."""
    bridge: Bridge
    extreme_uniforms: dict[int, Traced]
    """By side, the uniform numbers from which the step's maximum and minimum were drawn, if they were."""
    spot_gain: Traced
    """What one unit of the asset gained beyond its expected growth, discounted and weighted: its mean is 0."""
    factor_gain: Traced
    """Likewise for the second factor."""
    weight_gain: Traced
    """The change in the likelihood ratio, whose mean is 0 too."""
    normals: Sequence[Traced]
    """Those that drove the step, with any drift of importance sampling."""


class Checkpoint(NamedTuple):
    """All that paths need to go on from a date."""

    log_spot: Traced
    factor: Traced | None
    statistics: list[Average | Extreme]
    kept: Mapping[Kept, Traced]

    def mapped(self, function: Callable[[Traced], Traced]) -> Checkpoint:
        """A copy, with the function applied to each number that can differ from path to path, in a fixed order."""
        factor = None if self.factor is None else function(self.factor)
        log_spot, statistics = function(self.log_spot), [each.mapped(function) for each in self.statistics]
        return Checkpoint(log_spot, factor, statistics, {name: function(value) for name, value in self.kept.items()})


class PathGenerator:
    """Traces the paths, one step at a time, from the time `today`.

    They start from the model's spot or, for a regression that must hold around it, with `dispersion` as the standard
    deviation of its log.
    """

    def __init__(self, tracer: Tracer, problem: Problem, today: float, dispersion: float = 0.0) -> None:
        self._tracer = tracer
        self._process = problem.process
        self._model = problem.model
        self._dividends = problem.schedule.dividends
        self._today = today
        self._sampler = ImportanceSampler(tracer, problem, today)
        self._statistics: list[Average | Extreme] = [
            Average(path, self._model.S, self._process.is_absorbed) if path.is_average else Extreme(path, self._model.S)
            for path in problem.timeline.statistics
        ]
        log_spot = dispersion * tracer.normal(Purpose.INITIAL_SPOT.draw()) if dispersion else 0.0
        spot = self._model.S * exp(log_spot)
        for statistic in self._statistics:
            statistic.fix(0.0, spot, log_spot)
            if today and isinstance(statistic, Average) and is_watching(statistic.path, 0.0):
                statistic.add(today, spot, log_spot)  # For theta, time has passed with the spot where it is.
        kept = {each: self._model.S if each.value is None else each.value for each in problem.timeline.kept}
        self.state = PathState(today, 1.0, spot, log_spot, self._process.initial_factor, self._values(spot), kept)

    @property
    def weight(self) -> Traced:
        """The likelihood ratio of the path so far."""
        return self._sampler.weight

    def keep(self, changed: Mapping[Kept, Traced]) -> None:
        """Change these kept values."""
        self.state = self.state._replace(kept={**self.state.kept, **changed})

    def checkpoint(self) -> Checkpoint:
        state = self.state
        return Checkpoint(state.log_spot, state.factor, self._statistics, state.kept).mapped(lambda same: same)

    def resume(self, checkpoint: Checkpoint) -> None:
        """Start from where other paths were at the time `today`."""
        log_spot, factor, self._statistics, kept = checkpoint
        spot = self._model.S * exp(log_spot) * (log_spot > LOG_ZERO_SPOT)
        self.state = PathState(self._today, 1.0, spot, log_spot, factor, self._values(spot), kept)

    def advance(self, step: Step) -> PathStep:
        """Go to the moment just before the step's end: its dividend and its fixings are still to come."""
        process, start = self._process, self.state
        weight_before = self.weight
        normals = [step.normal(self._tracer, driver) for driver in range(process.drivers)]
        market = Market(start.spot, start.log_spot, start.factor)
        drifted = self._sampler.drifted(step, normals, process.loadings(step, market))
        increment = process.evolve(self._tracer, step, market, drifted)

        growth = self._model.growth(step.start, step.end)
        log_spot = start.log_spot + increment.log_return + math.log(growth)
        spot = self._model.S * exp(log_spot)
        if process.is_absorbed:
            spot = spot * (start.spot > 0.0)
            log_spot = where(spot > 0.0, maximum(log_spot, LOG_ZERO_SPOT), LOG_ZERO_SPOT)
        displaced = increment.displaced.grown(math.log(growth)) if increment.displaced else None
        skew = process.skew * step.length
        bridge = Bridge(0.0, start.spot, start.log_spot, log_spot, increment.variance, skew, displaced)
        extreme_uniforms = self._watch(step, bridge, spot)
        discount = self._model.discount(self._today, step.end)
        self.state = PathState(
            step.end, discount, spot, log_spot, increment.factor, self._values(spot), start.kept, before_dividend=True
        )
        return PathStep(
            step,
            start,
            self.state,
            bridge,
            extreme_uniforms,
            spot_gain=start.discount * (spot * (1.0 / growth) - start.spot) * self.weight,
            factor_gain=increment.factor_shock * self.weight,
            weight_gain=self.weight - weight_before,
            normals=drifted,
        )

    def enter_date(self, time: float) -> None:
        """Let the dividend at the step's end fall, and take the fixings there."""
        spot, log_spot = self.state.spot, self.state.log_spot
        if time in self._dividends:
            spot = maximum(spot - self._dividends[time], 0.0)
            log_spot = log(maximum(spot * (1.0 / self._model.S), ZERO_SPOT_RATIO))
        for statistic in self._statistics:
            statistic.fix(time, spot, log_spot)
        self.state = self.state._replace(
            time=time, spot=spot, log_spot=log_spot, statistics=self._values(spot), before_dividend=False
        )

    def state_within(self, move: PathStep, rest: Bridge) -> PathState:
        """The state where `rest` begins. Averages are those of the step's start, and the factor is its forecast."""
        step, start = move.step, move.start
        discount = start.discount * exp(rest.fraction * log(move.end.discount / start.discount))
        values = list(start.statistics)
        for n, statistic in enumerate(self._statistics):
            if isinstance(statistic, Extreme) and is_watching(statistic.path, step.start):
                values[n] = statistic.further(values[n], rest.spot)
        factor = start.factor
        if factor is not None and self._process.skew:
            factor = maximum(factor + self._process.skew * (rest.log_start - start.log_spot), 0.0)
        time = step.start + step.length * rest.fraction
        return PathState(time, discount, rest.spot, rest.log_start, factor, values, self.state.kept)

    def _watch(self, step: Step, bridge: Bridge, end_spot: Traced) -> dict[int, Traced]:
        """Carry continuous statistics over a step: averages by the trapezoid rule, extremes by the bridge's law."""
        uniforms: dict[int, Traced] = {}
        for statistic in self._statistics:
            if not is_watching(statistic.path, step.start):
                continue
            if isinstance(statistic, Average):
                statistic.add(step.length, 0.5 * (bridge.spot + end_spot), 0.5 * (bridge.log_start + bridge.log_end))
            else:
                side = statistic.side
                uniforms[side] = self._tracer.uniform(step.draw(Purpose.MAXIMUM if side > 0 else Purpose.MINIMUM))
                statistic.add(bridge.log_extreme(side, uniforms[side]))
        return uniforms

    def _values(self, spot: Traced) -> list[Traced]:
        return [statistic.value(spot) for statistic in self._statistics]
