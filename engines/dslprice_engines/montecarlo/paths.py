"""The path generator: it moves the spots, the second factor, the path's statistics and the likelihood ratio in time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from dslprice.plugin import Expr, Kept, Path, S, State, evaluate
from dslprice_engines.montecarlo.bridge import Bridge
from dslprice_engines.montecarlo.importance_sampling.sampler import ImportanceSampler
from dslprice_engines.montecarlo.joint_bridge import Bridges, JointBridge
from dslprice_engines.montecarlo.path_statistics import Average, Extreme, is_watching
from dslprice_engines.montecarlo.problem import LOG_ZERO_SPOT, ZERO_SPOT_RATIO, Problem
from dslprice_engines.montecarlo.processes.base import Increment, Market, Process
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.regressors import Summary
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.linear_map import dot
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, as_traced, exp, log, maximum, where


class PathState(NamedTuple):
    """The paths at one moment: all that an amount or an exercise policy may depend on."""

    time: Traced
    discount: Traced
    spot: Traced
    """Of several assets, what stands for them in regressions: see `regressors`."""
    log_spot: Traced
    """Of the ratio to today's spot."""
    factor: Traced | None
    statistics: list[Traced]
    """In the order of the timeline's."""
    kept: Mapping[Kept, Traced]
    """Each of the timeline's kept values, in its order."""
    spots: Sequence[Traced]
    """Each asset's."""
    log_spots: Sequence[Traced]
    summary: Summary | None = None
    """For choices on several assets."""
    before_dividend: bool = False


class PathStep(NamedTuple):
    """The paths over one step."""

    step: Step
    start: PathState
    end: PathState
    """Just before the end's dividend and fixings."""
    joint: JointBridge
    spot_gains: Sequence[Traced]
    """What one unit of each asset gained beyond its expected growth, discounted and weighted: its mean is 0."""
    spot_gain: Traced
    """Likewise for the holding that follows `start.spot`."""
    factor_gain: Traced
    """Likewise for the second factor."""
    weight_gain: Traced
    """The change in the likelihood ratio, whose mean is 0 too."""
    normals: Sequence[Traced]
    """Those that drove the step, with any drift of importance sampling."""
    plain_normals: Sequence[Traced]
    """And without it."""

    @property
    def bridge(self) -> Bridge:
        """Of the one spot."""
        return self.joint.bridges[S]


class Checkpoint(NamedTuple):
    """All that paths need to go on from a date."""

    log_spots: Sequence[Traced]
    factor: Traced | None
    statistics: list[Average | Extreme]
    kept: Mapping[Kept, Traced]

    def mapped(self, function: Callable[[Traced], Traced]) -> Checkpoint:
        """A copy, with the function applied to each number that can differ from path to path, in a fixed order."""
        factor = None if self.factor is None else function(self.factor)
        logs, statistics = list(map(function, self.log_spots)), [each.mapped(function) for each in self.statistics]
        return Checkpoint(logs, factor, statistics, {name: function(value) for name, value in self.kept.items()})


class _Move(NamedTuple):
    """One asset over one step."""

    bridge: Bridge
    spot: Traced
    """At the step's end."""
    gain: Traced
    """Beyond its expected growth."""
    increment: Increment


class PathGenerator:
    """Traces the paths, one step at a time, from the time `today`.

    They start from the model's spots or, for a regression that must hold around those, with `dispersion` as the
    standard deviation of their logs.
    """

    def __init__(self, tracer: Tracer, problem: Problem, today: float, dispersion: float = 0.0) -> None:
        self._tracer = tracer
        self._problem = problem
        self._process = problem.process
        self._model = problem.model
        self._spots_today = list(problem.spots.values())
        self._dividends = [dict(asset.model.cash_dividends()) for asset in self._process.assets]
        self._today = today
        self._sampler = ImportanceSampler(tracer, problem, today)
        self._statistics = [self._statistic(path) for path in problem.timeline.statistics]
        triggers = (rule.trigger for rule in problem.timeline.barriers if rule.trigger and problem.watches_figures)
        self._watched = list(dict.fromkeys((trigger.underlying, trigger.direction) for trigger in triggers))
        logs: Sequence[Traced] = [0.0] * len(self._spots_today)
        if dispersion:
            logs = self._process.factor.times([dispersion * tracer.normal(draw) for draw in initial_draws(problem)])
        spots = [spot * exp(log_spot) for spot, log_spot in zip(self._spots_today, logs, strict=True)]
        kept = {each: self._model.S if each.value is None else each.value for each in problem.timeline.kept}
        state = PathState(today, 1.0, spots[0], logs[0], self._process.initial_factor, [], kept, spots, logs)
        for statistic in self._statistics:
            observed = self._observed(statistic, state)
            statistic.fix(0.0, *observed)
            if today and isinstance(statistic, Average) and is_watching(statistic.path, 0.0):
                statistic.add(today, *observed)  # For theta, time has passed with the spot where it is.
        self.state = self._with_statistics(self._moved(state, spots, logs, today))

    @property
    def weight(self) -> Traced:
        """The likelihood ratio of the path so far."""
        return self._sampler.weight

    def keep(self, changed: Mapping[Kept, Traced]) -> None:
        """Change these kept values."""
        self.state = self.state._replace(kept={**self.state.kept, **changed})

    def checkpoint(self) -> Checkpoint:
        state = self.state
        return Checkpoint(state.log_spots, state.factor, self._statistics, state.kept).mapped(lambda same: same)

    def resume(self, checkpoint: Checkpoint) -> None:
        """Start from where other paths were at the time `today`."""
        logs, factor, self._statistics, kept = checkpoint
        spots = [spot * exp(x) * (x > LOG_ZERO_SPOT) for spot, x in zip(self._spots_today, logs, strict=True)]
        state = self.state._replace(factor=factor, kept=kept)
        self.state = self._with_statistics(self._moved(state, spots, logs, self._today))

    def advance(self, step: Step) -> PathStep:
        """Go to the moment just before the step's end: its dividend and its fixings are still to come."""
        process, start = self._process, self.state
        weight_before = self.weight
        joint = JointBridge(self._tracer, self._problem, step)
        normals = [step.normal(self._tracer, driver) for driver in range(process.drivers)]
        assets = list(zip(self._problem.spot_names, process.assets, start.spots, start.log_spots, strict=True))
        markets = [
            Market(spot, log_spot, start.factor, joint.drawn_uniform(name, -1) if asset.is_absorbed else 0.5)
            for name, asset, spot, log_spot in assets
        ]
        drifted = self._sampler.drifted(step, normals, markets)
        by_asset = zip(process.assets, markets, process.by_asset(drifted), strict=True)
        moves = [self._move(step, *each) for each in by_asset]
        joint.bridges.update(zip(self._problem.spot_names, (move.bridge for move in moves), strict=True))

        discount, increment = self._model.discount(self._today, step.end), moves[0].increment
        end = start._replace(time=step.end, discount=discount, factor=increment.factor, before_dividend=True)
        end = self._moved(end, [move.spot for move in moves], [move.bridge.log_end for move in moves], step.end)
        self._watch_statistics(step, joint, start, end)
        self.state = end = self._with_statistics(end)
        for underlying, side in self._watched:
            self._bridge_of(underlying, step, joint, start, end)
            joint.extreme_uniform(underlying, side)
        gains = [start.discount * move.gain * self.weight for move in moves]
        return PathStep(
            step,
            start,
            end,
            joint,
            gains,
            spot_gain=start.spot * dot(start.summary.slopes, gains) if start.summary else gains[0],
            factor_gain=increment.factor_shock * self.weight,
            weight_gain=self.weight - weight_before,
            normals=drifted,
            plain_normals=normals,
        )

    def enter_date(self, time: float) -> None:
        """Let the dividends at the step's end fall, and take the fixings there."""
        state = self.state._replace(time=time, before_dividend=False)
        if time in self._problem.schedule.ex_dates:
            spots, logs = list(state.spots), list(state.log_spots)
            for asset, dividends in enumerate(self._dividends):
                if time in dividends:
                    spots[asset] = maximum(spots[asset] - dividends[time], 0.0)
                    logs[asset] = log(maximum(spots[asset] * (1.0 / self._spots_today[asset]), ZERO_SPOT_RATIO))
            state = self._moved(state, spots, logs, time)
        for statistic in self._statistics:
            statistic.fix(time, *self._observed(statistic, state))
        self.state = self._with_statistics(state)

    def state_within(self, move: PathStep, rests: Bridges) -> PathState:
        """The state where `rests` begin. Averages are those of the step's start, and the factor is its forecast."""
        step, start = move.step, move.start
        assets = [rests[name] for name in self._problem.spot_names]
        fraction, factor = assets[0].fraction, start.factor
        if factor is not None and self._process.skew:
            factor = maximum(factor + self._process.skew * (assets[0].log_start - start.log_spot), 0.0)
        state = start._replace(
            time=step.start + step.length * fraction,
            discount=start.discount * exp(fraction * log(move.end.discount / start.discount)),
            factor=factor,
            kept=self.state.kept,
        )
        state = self._moved(state, [rest.spot for rest in assets], [rest.log_start for rest in assets], step.start)
        values = list(start.statistics)
        for n, statistic in enumerate(self._statistics):
            if isinstance(statistic, Extreme) and is_watching(statistic.path, step.start):
                values[n] = statistic.further(values[n], rests[statistic.path.underlying].spot)
        return state._replace(statistics=values)

    def _move(self, step: Step, asset: Process, start: Market, normals: Sequence[Traced]) -> _Move:
        increment = asset.evolve(self._tracer, step, start, normals)
        growth = asset.model.growth(step.start, step.end)
        log_spot = start.log_spot + increment.log_return + math.log(growth)
        spot = asset.model.S * exp(log_spot)
        if asset.is_absorbed:
            spot = spot * (start.spot > 0.0)
            log_spot = where(spot > 0.0, maximum(log_spot, LOG_ZERO_SPOT), LOG_ZERO_SPOT)
        displaced = increment.displaced.grown(math.log(growth)) if increment.displaced else None
        skew = asset.skew * step.length
        bridge = Bridge(0.0, start.spot, start.log_spot, log_spot, increment.variance, skew, displaced)
        return _Move(bridge, spot, spot * (1.0 / growth) - start.spot, increment)

    def _moved(self, state: PathState, spots: Sequence[Traced], logs: Sequence[Traced], time: float) -> PathState:
        """The state with these spots, at about this time."""
        spot, log_spot, summary = spots[0], logs[0], None
        if regressors := self._problem.regressors:
            summary = regressors.summary(self._tracer, time, spots)
            log_spot = summary.log_move + math.log(regressors.size / self._model.S)
            spot = self._model.S * exp(log_spot)
        return state._replace(spot=spot, log_spot=log_spot, spots=spots, log_spots=logs, summary=summary)

    def _watch_statistics(self, step: Step, joint: JointBridge, start: PathState, end: PathState) -> None:
        """Carry continuous statistics over a step: averages by the trapezoid rule, extremes by the bridge's law."""
        for statistic in self._statistics:
            if not is_watching(statistic.path, step.start):
                continue
            if isinstance(statistic, Average):
                ends = zip(self._observed(statistic, start), self._observed(statistic, end), strict=True)
                statistic.add(step.length, *(0.5 * (first + last) for first, last in ends))
            else:
                underlying, side = statistic.path.underlying, statistic.side
                bridge = self._bridge_of(underlying, step, joint, start, end)
                statistic.add(bridge.log_extreme(side, joint.extreme_uniform(underlying, side)))

    def _bridge_of(self, underlying: Expr, step: Step, joint: JointBridge, start: PathState, end: PathState) -> Bridge:
        def midway(spots: Sequence[Traced]) -> Traced:
            return self._figure(underlying, start._replace(time=step.end - 0.5 * step.length, spots=spots))

        if underlying not in joint.bridges:
            first = start._replace(time=self._problem.schedule.just_after(step.start))
            last = end._replace(time=self._problem.schedule.just_before(step.end))
            joint.add_figure(underlying, self._figure(underlying, first), self._figure(underlying, last), midway)
        return joint.bridges[underlying]

    def _statistic(self, path: Path) -> Average | Extreme:
        problem = self._problem
        if not path.is_average:
            return Extreme(path, problem.log_base(path.underlying))
        spot = problem.spots.get(path.underlying)
        return Average(path, spot or 1.0, bool(spot) and any(asset.is_absorbed for asset in self._process.assets))

    def _observed(self, statistic: Average | Extreme, state: PathState) -> tuple[Traced, Traced]:
        """What it observes, and the log of that as the statistic keeps it."""
        underlying = statistic.path.underlying
        if (asset := self._problem.asset_of(underlying)) is not None:
            return state.spots[asset], state.log_spots[asset]
        value = self._figure(underlying, state)
        if isinstance(statistic, Extreme):
            return value, self._problem.log_ratio(value, underlying)
        return value, log(value) if statistic.path.kind == "geometric_average" else 0.0

    def _with_statistics(self, state: PathState) -> PathState:
        if not self._statistics:
            return state
        return state._replace(statistics=[each.value(self._observed(each, state)[0]) for each in self._statistics])

    def _figure(self, figure: Expr, state: PathState) -> Traced:
        problem = self._problem
        statistics = dict(zip(problem.timeline.statistics, state.statistics, strict=False))
        numbers: Any = (state.spots[0], state.time, statistics, None, state.kept, state.spots)
        return as_traced(evaluate(figure, State(problem.model, problem.expiry, *numbers)))


def initial_draws(problem: Problem) -> list[int]:
    """Those that disperse the spots at the start."""
    return [Purpose.INITIAL_SPOT.draw(0, asset) for asset in range(len(problem.spots))]
