"""Where the spot and the state can be in each period, found by following the rules forward.

The ranges come from the images of a table of points. A small sample of paths, always the same, says where in them the
probability lies: it places nodes, and enters no price.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from attrs import frozen

from dslprice.plugin import Array, AtState, Declined, Expr, Rule, Values, evaluate
from dslprice_engines.common.local_volatility import UNREACHED, LocalVolatility
from dslprice_engines.pde.path_dependent import error_budget
from dslprice_engines.pde.path_dependent.features import straight_lines
from dslprice_engines.pde.path_dependent.problem import Later, Point, Problem, Reader

_PATHS = 256
_SUBSTEPS = 4
_SPOT_PROBES, _STATE_PROBES = 129, 17
_MARGIN = 0.1
"""Probes fall short of the state at which the contract ends, so its range is widened by this share."""
_WIDEST = 30.0
"""The furthest from today's spot, in logs, that a grid reaches."""
_MOST_DRIFT = 8.0
"""In deviations. Nodes stand still, so under a stronger drift central differences would oscillate."""
_LOG_DRIFTS = np.array([0.5, -0.5])
"""Per unit of variance, how far the log of the spot drifts down, and up."""
_NEAR_ZERO = 0.03
"""As a share of the spot. If dividends or a local volatility can take the spot below this, the grid starts at 0."""


class Range(NamedTuple):
    """An interval."""

    low: float
    high: float

    def including(self, *points: float) -> Range:
        return Range(min(self.low, *points), max(self.high, *points))


class Extent(NamedTuple):
    """One period's domain."""

    start: float
    end: float
    spots: Range
    states: Range
    sample: Point
    """Some paths at its end."""


@frozen
class _Surviving(AtState):
    """Scenarios in which a rule that ends the contract pays −∞, and any other nothing."""

    def amount(self, rule: Rule, share: Values = 1.0) -> Values:
        return -np.inf if rule.target is None else 0.0


def _furthest(right: Rule, exercise: Values, continuation: Values) -> Values:
    """The greater outcome, whoever chooses: the issuer's values come negated."""
    return np.minimum(exercise, continuation) if right.chooser == "issuer" else np.maximum(exercise, continuation)


_SURVIVING = Reader(_Surviving, _furthest)
_Rules = Callable[[int, Point, Later, Reader], Values]


def extents(problem: Problem, band: Range | None = None) -> Iterator[Extent]:
    """Each period's domain, from today on. With a `band` of spots, every period holds those at today's state."""
    random = np.random.default_rng(0)
    spread = _Spread(problem)
    spot, state = problem.model.S, problem.state_today
    spots, states = Range(spot, spot), Range(state, state)
    sample = Point(np.full((_PATHS, 1), spot), np.full((_PATHS, 1), state))
    regimes = problem.timeline.regimes_after(-math.inf)
    for start, end in pairwise(problem.schedule.dates):
        on_date = partial(problem.before_date, start)
        moved, states = _image(on_date, regimes, spots, states)
        spread.note_move(spots, moved)
        sample = _moved_sample(on_date, regimes, sample, random)
        regimes = problem.timeline.regimes_after(start)
        if band:
            moved, states = moved.including(*band), states.including(state)
        spots, states = _during(problem, spread, (start, end), moved, states)
        spread.note_period(start, end)
        sample = _diffused(problem, sample, start, end, random)
        if any(rule.changes for rule in (*problem.timeline.rights, *problem.timeline.barriers)):
            sample = _moved_sample(partial(_anytime, problem, end), regimes, sample, random)
        sample = Point(np.clip(sample.spot, *spots), np.clip(sample.state, *states))
        yield Extent(start, end, spots, states, sample)


def _during(
    problem: Problem, spread: _Spread, period: tuple[float, float], spots: Range, states: Range
) -> tuple[Range, Range]:
    """The ranges over a whole period, given those at its start."""
    start, end = period
    timeline = problem.timeline
    running = problem.running(start)
    is_numeraire = running is not None and running.path == problem.coordinates.numeraire
    if is_numeraire:
        spots = spots.including(problem.unit)
    if any(rule.changes for rule in (*timeline.rights, *timeline.barriers)):
        reached, known = spread.widened(spots, start, end), states
        for time in np.linspace(problem.schedule.just_after(start), problem.schedule.just_before(end), 5).tolist():
            moved, changed = _image(partial(_anytime, problem, time), timeline.regimes_after(start), reached, known)
            states = states.including(*changed)
            if problem.coordinates.numeraire is not None:
                spots = spots.including(*moved)
    spots = spread.widened(spots, start, end)
    if running is None:
        return spots, states
    if is_numeraire:  # The spot is never beyond its own extreme.
        low, high = spots
        return Range(
            problem.unit if running.direction < 0 else low, problem.unit if running.direction > 0 else high
        ), states
    if not running.direction:
        return spots, states.including(*spots)
    states = states.including(spots.high if running.direction > 0 else spots.low)
    return (spots.including(*states) if states.low < states.high else spots), states


def _anytime(problem: Problem, time: float, regime: int, at: Point, later: Later, reader: Reader) -> Values:
    rules = (*problem.timeline.barriers, *problem.timeline.rights)
    return problem.before_rules(rules, regime, time, at, later, reader)


def probes(spots: Range, count: int) -> Array:
    """Spots across a range, even in logs."""
    return np.append(spots.low, np.geomspace(spots.low or 1e-3 * spots.high, spots.high, count)[1:])


def _probe_table(rules: _Rules, regimes: Sequence[int], spots: Range, states: Range) -> Point:
    """Points across the ranges, and on both sides of each level at which the rules change branch."""

    def switches_at(spot: Array, state: Array) -> list[Values]:
        switches: list[Values] = []
        for regime in regimes:
            rules(regime, Point(spot, state), lambda _, __: 0.0, Reader.recording(switches))
        return switches

    def beside(nodes: Array, levels: list[float]) -> Array:
        gaps = error_budget.BESIDE_BREAK * (np.abs(levels) + np.diff(nodes).min(initial=np.ptp(nodes)))
        return np.union1d(nodes, np.clip(np.add(levels, [-gaps, gaps]), nodes[0], nodes[-1]))

    by_spot, by_state = np.unique(probes(spots, _SPOT_PROBES)), np.unique(np.linspace(*states, _STATE_PROBES))
    by_spot = beside(
        by_spot, straight_lines(lambda state, spot: switches_at(spot, state), by_state, by_spot, spots.high)
    )
    by_state = beside(by_state, straight_lines(switches_at, by_spot, by_state, states.high - states.low))
    return Point(by_spot[:, None], by_state[None, :])


def _image(rules: _Rules, regimes: Sequence[int], spots: Range, states: Range) -> tuple[Range, Range]:
    """The ranges in which some rules can leave a contract that goes on."""
    at = _probe_table(rules, regimes, spots, states)
    shape = np.broadcast(at.spot, at.state).shape
    anywhere = np.full(4, -np.inf)

    def ends(_: int, point: Point) -> Array:
        spot, state = np.broadcast_to(point.spot, shape), np.broadcast_to(point.state, shape)
        outward = np.array([-spot, spot, -state, state])
        np.maximum(anywhere, outward.max(axis=(1, 2)), out=anywhere)
        return outward

    outcomes = np.full((4, *shape), -np.inf)
    for regime in regimes:
        outcomes = np.maximum(outcomes, rules(regime, at, ends, _SURVIVING))
    if anywhere[0] == -np.inf:
        return spots, states
    alive = outcomes[2:].max(axis=(1, 2))
    is_cut_short = np.isinf(outcomes).any() and alive.sum() > 0
    below, above = (np.minimum(anywhere[2:], alive + _MARGIN * alive.sum()) if is_cut_short else anywhere[2:]).tolist()
    return Range(float(-anywhere[0]), float(anywhere[1])), Range(0.0 - below, above)


def _moved_sample(rules: _Rules, regimes: Sequence[int], sample: Point, random: np.random.Generator) -> Point:
    """The sample after some rules, with each path sent to one of their outcomes at random."""
    outcomes: list[Array] = []

    def note(_: int, point: Point) -> float:
        outcomes.append(np.array(np.broadcast_arrays(point.spot, point.state, sample.spot)[:2]))
        return 0.0

    for regime in regimes:
        rules(regime, sample, note, _SURVIVING)
    if not outcomes:
        return sample
    chosen = np.array(outcomes)[random.integers(len(outcomes), size=_PATHS), :, np.arange(_PATHS)]
    return Point(chosen[:, 0], chosen[:, 1])


def _diffused(problem: Problem, sample: Point, start: float, end: float, random: np.random.Generator) -> Point:
    times = np.linspace(start, end, (_SUBSTEPS if problem.running(start) else 1) + 1).tolist()
    for early, late in pairwise(times):
        deviation = math.sqrt(problem.volatility.total_variance(early, late))
        returns = np.exp(deviation * random.standard_normal((_PATHS, 1)))
        sample = problem.carried(sample.spot * problem.model.growth(early, late) * returns, sample.state, early, late)
    return sample


class _Spread:
    """How far the spot can move: as the root of the variance since a date's rules last drew each end in."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._deviations = np.zeros(2)
        """Below and above."""
        self._powers = _growth_powers(problem)
        volatility = problem.volatility
        for start, end in pairwise(problem.schedule.dates):
            drift = abs(math.log(problem.model.growth(start, end))) * math.sqrt(problem.timeline.expiry / (end - start))
            if not drift < _MOST_DRIFT * math.sqrt(volatility.total_variance(start, end)):
                raise Declined("with continuous state, needs a volatility that is not small beside the drift; use mc")
        if isinstance(volatility, LocalVolatility) and volatility.law.degenerate_probability > UNREACHED:
            raise Declined("with continuous state, needs a local volatility that stays above 0; use mc")

    def note_move(self, before: Range, after: Range) -> None:
        if after.low > 0 and before.low > 0:
            inward = np.maximum(np.log([after.low / before.low, before.high / after.high]), 0.0)
            self._deviations = np.maximum(self._deviations - inward / error_budget.DEVIATIONS, 0.0)

    def note_period(self, start: float, end: float) -> None:
        self._deviations = np.hypot(self._deviations, math.sqrt(self._problem.volatility.total_variance(start, end)))

    def widened(self, spots: Range, start: float, end: float) -> Range:
        """The range over a period, given that at its start."""
        model, volatility = self._problem.model, self._problem.volatility
        if isinstance(volatility, LocalVolatility):
            low, high = self._measured(volatility, end)
            low = min(low - sum(cash for date, cash in model.cash_dividends() if date <= start), spots.low)
            high = max(high, spots.high)
        else:
            variance, drift = volatility.total_variance(start, end), math.log(model.growth(start, end))
            reach = error_budget.DEVIATIONS * (np.hypot(self._deviations, math.sqrt(variance)) - self._deviations)
            below, above = np.minimum(reach + (self._powers + _LOG_DRIFTS) * variance, 2 * _WIDEST).tolist()
            low, high = spots.low * math.exp(min(drift, 0.0) - below), spots.high * math.exp(max(drift, 0.0) + above)
        if (model.cash_dividends() or isinstance(volatility, LocalVolatility)) and low < _NEAR_ZERO * model.S:
            low = 0.0
        if high > model.S * math.exp(_WIDEST) or 0 < low < model.S * math.exp(-_WIDEST):
            raise Declined("with continuous state, the spot's range is too wide for a grid; use mc")
        return Range(low, high)

    def _measured(self, volatility: LocalVolatility, time: float) -> Range:
        """The range up to a time under a local volatility, whose upper tail has the spot as numeraire."""
        law, model = volatility.law, self._problem.model
        steps = slice(int(law.step_at(time)) + 1)
        forwards = model.S * model.growth(0.0 * law.times[1:], law.times[1:])[steps]
        below = law.distances(-1, self._powers[0], error_budget.ESCAPE_PROBABILITY)[steps]
        above = law.distances(1, self._powers[1] - 1, error_budget.ESCAPE_PROBABILITY)[steps]
        return Range(float((forwards * np.exp(-below)).min()), float((forwards * np.exp(above)).max()))


def _growth_powers(problem: Problem) -> Array:
    """The powers of 1/S and of S, at least 0 and 1, as which the value may grow in the two tails."""
    timeline, spot = problem.timeline, problem.model.S
    deviation = math.sqrt(problem.volatility.total_variance(0.0, timeline.expiry))
    distance = min(max(error_budget.DEVIATIONS * deviation, 2.0), _WIDEST / 2)
    ratios = np.exp(distance * np.array([[-1.0, 1.0], [-2.0, 2.0]]))
    size = abs(problem.state_today) or 1.0
    far = [(spot * ratios, size), (spot, size * ratios), (spot * ratios, size * ratios)]

    def powers(expressions: list[Expr]) -> Array:
        found = np.array([0.0, 1.0])
        for spots, states in far:
            state = problem.state(timeline.expiry, spots, problem.memory(states))
            for expr in expressions:
                near, further = np.abs(np.broadcast_to(evaluate(expr, state), ratios.shape))
                with np.errstate(all="ignore"):
                    found = np.fmax(found, np.where(near > 0, np.log(further / near) / distance, 0.0))
        return found

    amounts = powers([rule.amount for rule in timeline.rules()])
    changes = powers([value for rule in timeline.rules() for _, value in rule.changes])
    return np.array([amounts[0] * changes[1] + amounts[1] * changes[0], amounts[1] * changes[1]])
