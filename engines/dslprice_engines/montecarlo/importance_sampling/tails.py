"""Probe a contract's amounts far from the spot: how fast they grow, and how much one unsampled path could be worth."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from dslprice.plugin import (
    Array,
    Binary,
    Declined,
    Expr,
    HasBlackVolatility,
    If,
    Rule,
    S,
    State,
    Values,
    apply,
    black,
    evaluate,
    has_ability,
    path_today,
    rewritten,
    variables,
)
from dslprice_engines.montecarlo.error_budget import KEPT_RATIO_VARIANCE, LEAST_PAYOFF_SIZE, PAYOFF_DEVIATIONS
from dslprice_engines.montecarlo.importance_sampling.probe_paths import remembered_states
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.processes.base import Process

_WELL_SAMPLED_DEVIATIONS = 2.0
_WELL_SAMPLED_SHARE = 0.6
"""If less of the payoff than this lies within so many standard deviations of the paths' centres, a drift is added."""
_DIRECTIONS_FOR_SIZE = 3
_GROWTH_SPAN = 5.0
"""The distance in the log of the spot over which an amount's growth is measured."""


class Tails(NamedTuple):
    """What the amounts' tails mean for sampling."""

    drift_powers: tuple[float, ...]
    """The powers of the spot that importance sampling aims at."""
    payoff_size: float
    """The most that a path is worth today, after weighting, with less and less regard for remote spots."""
    spot_is_light: bool
    """Whether the weighted spot is light-tailed enough to be a control variate."""


def tails_of(problem: Problem) -> Tails:
    process, model, expiry = problem.process, problem.model, problem.expiry
    deviation = math.sqrt(process.variance(expiry))
    far = min(15.0 + max(map(abs, problem.log_growths(0.0, expiry))) + PAYOFF_DEVIATIONS * deviation, 60.0)
    times = {rule: _probe_times(problem, rule) for rule in problem.timeline.rules()}
    remote = np.array([-far - _GROWTH_SPAN, -far, 0.0, far, far + _GROWTH_SPAN])
    ways = _directions(len(problem.spots))
    growths = [_growth(_amounts(problem, rule, time, remote, ways), ways) for rule in times for time in times[rule]]
    down, up = np.max([_growth_through_kept_values(problem, times, remote, ways), *growths], axis=0).tolist()
    powers = _powers_for_growth(process, down, up)
    powers += _power_for_remote_strike(problem, times, powers)
    log_spots, ways = _probe_log_spots(problem, far), ways[:_DIRECTIONS_FOR_SIZE]

    def size(rule: Rule, time: float, amounts: Array) -> float:
        amounts = np.nan_to_num(amounts, posinf=0.0)
        weights = _weights(process, time, log_spots, powers, decay=max(down, up) + 1)
        if len(ways) > 1:  # Where some spots rise as others fall, both moves must be likely.
            both = np.minimum(weights, _weights(process, time, -log_spots, powers, decay=max(down, up) + 1))
            weights = np.where(ways.min(axis=1)[:, None, None] < 0, both, weights)
        return float((amounts * weights).max()) * model.discount(0.0, time) * problem.most_payments(rule)

    sizes = {
        rule: max(size(rule, t, _amounts(problem, rule, t, log_spots, ways)) for t in times[rule]) for rule in times
    }
    for rule, time, state in _remembered_states(problem, times, log_spots, ways):
        either_way = attrs.evolve(rule, amount=rewritten(rule.amount, _greater_branch))
        sizes[rule] = max(sizes[rule], size(rule, time, _sizes(either_way, state)))
    payoff_size = sum(sizes.values())
    spot_is_light = process.can_tame(1.0) or not process.has_heavy_tail(1.0)
    return Tails(powers, payoff_size or LEAST_PAYOFF_SIZE * model.S, spot_is_light)


def _directions(assets: int) -> Array:
    """The ways in which probes move the logs of the spots: together, each against the rest, and each alone."""
    alone = np.eye(assets)
    return np.vstack([np.ones(assets), 2 * alone - 1, alone]) if assets > 1 else alone


def _growth_through_kept_values(problem: Problem, times: dict[Rule, list[float]], remote: Array, ways: Array) -> Array:
    """As `_growth`, for the spots of earlier dates too."""
    growths = [np.zeros(2)]
    for rule, _, state in _remembered_states(problem, times, remote, ways):
        growths.append(_growth(amounts := _sizes(rule, state), ways))
        is_back = np.all(
            [
                np.asarray(spot)[..., :1] == today
                for spot, today in zip(state.spots, problem.spots.values(), strict=True)
            ],
            axis=0,
        )
        down, up = _growth(amounts * is_back, ways).tolist()
        variance = max(down, up) ** 2 * problem.process.variance(problem.expiry)
        if (down or up > 1) and variance > KEPT_RATIO_VARIANCE:
            raise Declined("an amount grows with earlier spots, with a tail too heavy for an honest standard error")
    return np.asarray(np.max(growths, axis=0))


def _remembered_states(
    problem: Problem, times: dict[Rule, list[float]], log_spots: Array, ways: Array
) -> Iterable[tuple[Rule, float, State]]:
    def state_at(time: float, logs: Array) -> State:
        spots = _spots(problem, logs, ways)
        return _state(problem, time, spots, spots)

    return remembered_states(problem, times, log_spots, state_at) if problem.timeline.kept else ()


def _greater_branch(node: Expr) -> Expr:
    """A choice that kept values make may go either way on paths unlike the probes."""
    if type(node) is If and "kept" in variables(node.condition) and "S" not in variables(node.condition):
        return If(Binary(">", apply("abs", node.then), apply("abs", node.otherwise)), node.then, node.otherwise)
    return node


def _powers_for_growth(process: Process, down: float, up: float) -> tuple[float, ...]:
    """The drifts for amounts that grow like S^−down at low spots and S^up at high ones."""
    if math.isinf(down + up):
        raise Declined("an amount grows faster than any power of the spot that mc can sample; cap it")
    # The spot itself is a control variate, so its tail is tamed, if it can be, even when the payoff is bounded.
    up = max(up, 1.0) if process.can_tame(1.0) else up
    powers = tuple(power for power in (-down, up) if power and process.has_heavy_tail(power))
    for power in powers:
        if not process.can_tame(power):
            growth = "the spot" if power == 1 else f"S^{power:g}"
            raise Declined(f"an amount grows like {growth}, whose tail here is too heavy for an honest standard error")
    return powers


def _power_for_remote_strike(
    problem: Problem, times: dict[Rule, list[float]], powers: tuple[float, ...]
) -> tuple[float, ...]:
    """If the amounts owe their noise to a remote spot, the power that makes that spot typical.

    Only under a lognormal model, and for amounts in the spot alone, is it known beforehand which paths will matter.
    """
    deviation = math.sqrt(problem.process.variance(problem.expiry))
    remembers = problem.timeline.statistics or problem.timeline.kept
    if not has_ability(problem.model, HasBlackVolatility) or remembers or deviation < 1e-6:
        return ()
    z = np.linspace(-8.0, 8.0, 161)
    log_spots = math.log(problem.model.growth(0.0, problem.expiry)) + deviation * (z - 0.5 * deviation)
    amounts = sum(
        (_amounts(problem, rule, times[rule][-1], log_spots, _directions(1))[0, 0] for rule in times), np.zeros(z.size)
    )
    amounts = np.nan_to_num(amounts, posinf=0.0)
    mass = np.abs(amounts - amounts[z.size // 2]) * np.exp(-0.5 * z * z)  # What is paid anyway needs no sampling.
    covered = np.any([abs(z - power * deviation) < _WELL_SAMPLED_DEVIATIONS for power in (0.0, *powers)], axis=0)
    if mass[covered].sum() >= _WELL_SAMPLED_SHARE * mass.sum():
        return ()
    return (float(z[np.argmax(mass * ~covered)]) / deviation,)


def _growth(amounts: Array, ways: Array) -> Array:
    """The powers of 1/S and of S at which an amount grows, given it at two low spots, today's, and two high ones.

    One that grows faster still where some spots rise as others fall, as a ratio does, gets that power on both sides.
    """
    outer, inner, today = amounts[..., [0, 4]], amounts[..., [1, 3]], amounts[..., 2]
    with np.errstate(all="ignore"):
        slopes = np.where((inner > 0) & (outer > 0), np.log(outer / inner) / _GROWTH_SPAN, 0.0)
    slopes = np.where(np.isinf(outer), np.inf, slopes)
    slopes[~np.isfinite(today)] = 0.0  # If it fails at today's spot too, the paths will say where.
    slopes = np.maximum(slopes.max(axis=1), 0.0).round(1)
    powers = slopes[ways.min(axis=1) >= 0].max(axis=0)
    return np.full(2, slopes.max()) if slopes.max() > powers.max() else np.asarray(powers)


def _probe_times(problem: Problem, rule: Rule) -> list[float]:
    """An early, a middle and a late time at which the rule applies."""
    dates = problem.timeline.schedules.get(rule) or [share * problem.expiry for share in (0.01, 0.5, 0.999)]
    return sorted({dates[0], dates[len(dates) // 2], dates[-1]})


def _probe_log_spots(problem: Problem, far: float) -> Array:
    """A spread of spots, with the contract's own numbers and those between them, where a narrow payoff would lie."""
    named = np.clip(np.log(np.array(problem.constants()) / problem.model.S), -far, far)
    spread = 0.01 * np.sinh(np.linspace(-1.0, 1.0, 201) * math.asinh(100 * far))
    return np.concatenate([spread, named, 0.5 * (named[1:] + named[:-1])])


def _amounts(problem: Problem, rule: Rule, time: float, log_spots: Array, ways: Array) -> Array:
    """|amount| by direction, row and spot. The rows move the spot and the statistics together, and each alone."""
    timeline = problem.timeline
    if len(timeline.regimes) == 1 and not problem.draws_touches:  # Nothing is then paid from beyond a barrier.
        for trigger in (barrier.trigger for barrier in timeline.barriers if barrier.trigger):
            nearer = np.minimum if trigger.direction > 0 else np.maximum
            log_spots = nearer(log_spots, problem.log_levels(trigger, np.array([time])))
    spots, moved = (_spots(problem, np.outer(rows, log_spots), ways) for rows in ([1, 1, 0], [1, 0, 1]))
    return _sizes(rule, _state(problem, time, spots, moved))


def _spots(problem: Problem, logs: Array, ways: Array) -> list[Array]:
    """Each asset's, with an axis for the directions before those of `logs`."""
    pairs = zip(problem.spots.values(), ways.T, strict=True)
    return [today * np.exp(np.multiply.outer(moves, logs)) for today, moves in pairs]


def _state(problem: Problem, time: float, spots: list[Array], moved: list[Array]) -> State:
    """The state at these spots, with the statistics of a path that has been at the spots `moved`."""
    model, expiry, spot = problem.model, problem.expiry, spots[0]
    statistics = {}
    for path in problem.timeline.statistics:
        first, now, earlier = (
            evaluate(path.underlying, State(model, expiry, each[0], time, spots=each))
            for each in (list(problem.spots.values()), spots, moved)
        )
        today = path_today(path, float(first))
        if path.is_average:
            statistics[path] = earlier * today / first if path.underlying == S else earlier + (today - first)
        else:
            further = np.maximum if path.kind == "maximum" else np.minimum
            statistics[path] = further(further(earlier, now), today)
    deviation = math.sqrt(max(problem.process.variance(expiry) - problem.process.variance(time), 0.0))

    def rough_option(side: int, strike: Values) -> Values:
        """Of the right size, which is all that is asked of it: no price is made from it."""
        return model.discount(time, expiry) * black(side, spot * model.growth(time, expiry), strike, deviation)

    return State(model, expiry, spot, time, statistics, rough_option, spots=spots)


def _sizes(rule: Rule, state: State) -> Array:
    amounts = evaluate(rule.amount, state) + np.zeros(np.shape(state.spot))
    # A holder takes a loss only to escape a greater one, which the other rules show.
    return np.maximum(amounts, 0.0) if rule.chooser == "holder" and not rule.changes else np.abs(amounts)


def _weights(process: Process, time: float, log_spots: Array, powers: tuple[float, ...], decay: float) -> Array:
    """A path's likelihood ratio at these spots. Where no path goes it decays, but as a power: tails may be fat."""
    variance = process.variance(time)
    by_asset = [math.log(asset.model.growth(0.0, time)) - 0.5 * asset.variance(time) for asset in process.assets]
    centre = max(by_asset)
    centres = [0.0, *by_asset, *(centre + power * variance for power in powers)]
    above = log_spots - max(centres) - process.extent(time, 1, PAYOFF_DEVIATIONS)
    below = min(centres) - log_spots - process.extent(time, -1, PAYOFF_DEVIATIONS)
    weights = np.exp(-decay * np.maximum(np.maximum(above, below), 0.0))
    if not powers:
        return weights
    with np.errstate(over="ignore"):
        density = np.mean([np.exp(p * (log_spots - centre) - 0.5 * p * p * variance) for p in powers], axis=0)
    return weights * 2 / (1 + density)
