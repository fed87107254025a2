"""A contract's discounted cash flows along the paths, from today to expiry.

Each path carries its *shares*: the probability, given the path's points, that the contract is in each regime. The
core's `roll_forward` moves them: on dates, and within steps with the Brownian bridge's probabilities of a crossing.
A path has one set of kept values, so with those it is only ever in one regime: see `touches`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from dslprice.plugin import (
    Binary,
    Expr,
    Function,
    Rule,
    S,
    Scenarios,
    Term,
    Trigger,
    across_date,
    applied,
    roll_back,
    roll_forward,
    variables,
)
from dslprice_engines.montecarlo.bridge import Barrier, Bridge, Hit, in_sequence, nearest_on_each_side
from dslprice_engines.montecarlo.joint_bridge import Bridges
from dslprice_engines.montecarlo.paths import PathGenerator, PathState, PathStep
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.scenarios import OnPaths
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.touches import first_touch
from dslprice_engines.montecarlo.vm.tracer import (
    Traced,
    Tracer,
    add_product,
    as_traced,
    as_values,
    is_zero,
    where,
)

Shares = dict[int, Traced]
"""By regime."""

_JUST_INSIDE = 1e-13
"""How far short of a knock-out the holder exercises, as a share of its level."""


class CashFlows(ABC):
    """Traces a timeline's rules along the paths. Whether a right is exercised is left to a subclass."""

    def __init__(self, problem: Problem, grid: TimeGrid, dispersion: float = 0.0, tracer: Tracer | None = None) -> None:
        self.tracer = tracer or Tracer()
        self.problem = problem
        self.paths = PathGenerator(self.tracer, problem, grid.steps[0].start, dispersion)
        self.shares: Shares = {problem.timeline.initial: 1.0}
        self.cash: Traced = 0.0
        """What has been paid so far, discounted to today and weighted by the likelihood ratio."""
        self.date = 0.0
        """The date that the paths are on, or last were."""
        self.checks: list[Traced] | None = None
        """See `OnPaths.checks`."""
        self.to_come: Sequence[tuple[Rule, Scenarios]] = ()
        """While rules are being applied: the one whose turn it is, and those after it."""
        self._grid = grid
        self._trade_dates = frozenset(problem.schedule.dates)

    @abstractmethod
    def exercise(self, right: Rule, scenarios: OnPaths, offered: Traced) -> Traced:
        """The part of the offered share that exercises the right."""

    @abstractmethod
    def on_step(self, move: PathStep) -> None:
        """The paths have taken a step from `date`. The shares are still those of its start."""

    def on_end(self, share: Traced) -> None:  # noqa: B027
        """A rule has ended the contract for this share, before expiry."""

    def run(self) -> None:
        before = self.paths.state
        with np.errstate(all="ignore"):
            for step, barriers in zip(self._grid.steps, self._barriers_by_step(), strict=True):
                self._pass_date(before)
                move = self.paths.advance(step)
                self.on_step(move)
                self._pass_step(move, barriers)
                self.paths.enter_date(step.end)
                self.date = step.date
                before = move.end
            self._expire(before)

    def apply(self, applications: Sequence[tuple[Rule, Scenarios]], shares: Shares) -> list[Traced]:
        """Roll these shares forward through rules, paying and changing. Returns the share to which each applied."""
        applied_shares = []
        exercise = cast(Callable[..., Any], self.exercise)
        for firing in roll_forward(self._up_to_date(applications), cast(Any, shares), exercise):
            share, scenarios = as_traced(firing.share), cast(OnPaths, firing.scenarios)
            self.pay(share, scenarios.present_value(firing.rule, share), scenarios.state.discount)
            if firing.rule.target is None:
                self.on_end(share)
            if firing.rule.changes and not is_zero(share):
                self._change(firing.rule, scenarios, cast("Traced | None", firing.met), share)
            applied_shares.append(share)
        return applied_shares

    def pay(self, share: Traced, present_value: Traced, discount: Traced | None = None) -> None:
        """`discount` is the factor in the present value: by default the date's, or in a step its mean."""
        if not (is_zero(share) or is_zero(present_value)):
            self.cash = add_product(self.cash, share * self.paths.weight, present_value)

    def on_date(self, state: PathState, is_before: bool = False) -> OnPaths:
        state = state._replace(kept=self.paths.state.kept)
        return OnPaths(self.tracer, self.problem, state, self.date, is_before, checks=self.checks)

    def within(self, move: PathStep, state: PathState, crossings: Mapping[Trigger, Traced] | None = None) -> OnPaths:
        return OnPaths(
            self.tracer, self.problem, state, self.date, within=move.step, crossings=crossings or {}, checks=self.checks
        )

    def first_hit(self, barrier: Barrier, move: PathStep, bridge: Bridge, purpose: Purpose, count: int = 0) -> Hit:
        """The bridge's hit of a barrier, after `count` others that were drawn for this purpose in the step."""
        normal = self.tracer.normal(move.step.draw(purpose, 2 * count))
        uniform = self.tracer.uniform(move.step.draw(purpose, 2 * count + 1))
        underlying, side = barrier.trigger.underlying, barrier.trigger.direction
        is_whole = bridge is move.joint.bridges[underlying]
        return barrier.hit(bridge, normal, uniform, move.joint.uniforms.get((underlying, side)) if is_whole else None)

    def _up_to_date(self, applications: Sequence[tuple[Rule, Scenarios]]) -> Iterator[tuple[Rule, Scenarios]]:
        """Each with the kept values as they are when its turn comes. The cases of one rule have one turn."""
        earlier_case = None
        for turn, (rule, scenarios) in enumerate(applications):
            self.to_come = applications[turn:]
            if rule.case_of is None or rule.case_of is not earlier_case:
                kept = self.paths.state.kept
            earlier_case = rule.case_of
            yield rule, cast(OnPaths, scenarios).keeping(kept)

    def _change(self, rule: Rule, scenarios: OnPaths, met: Traced | None, share: Traced) -> None:
        """Make a rule's changes. It does no harm to make them on paths that have ended."""
        changed, kept = scenarios.changes(rule, share), self.paths.state.kept
        for name, value in rule.changes:
            if _may_fail(value):  # It pays nothing, unless it is not finite, which a condition would not show.
                self.pay(share, 0.0 * changed[name])
        if rule.is_right or len(self.problem.timeline.regimes) > 1:
            met = share
        self.paths.keep(changed if met is None else {name: where(met, changed[name], kept[name]) for name in changed})

    def _across_date(self, before: PathState) -> list[tuple[Rule, Scenarios]]:
        """All that applies around the date. Between the trade's own dates nothing jumps, and only rights are left."""
        timeline, schedule, state = self.problem.timeline, self.problem.schedule, self.paths.state
        if self.date not in self._trade_dates:
            return applied(timeline.rights, self.on_date(state))
        after = state
        if self.date in schedule.breaks:
            before = before._replace(time=before.time + (schedule.just_before(self.date) - self.date))
            after = state._replace(time=state.time + (schedule.just_after(self.date) - self.date))
        is_reached = self.date > 0 or self.date in timeline.dated
        on = self.on_date(state)
        applications = across_date(
            timeline,
            self.date,
            before=self.on_date(before, is_before=True) if is_reached else None,
            on=on,
            # A window includes its ends, so what holds at any time is also read on the date itself.
            after=on if self.date in schedule.breaks and Term.CONDITION in self.problem.terms else None,
        )
        return applications + across_date(timeline, self.date, after=self.on_date(after))

    def _pass_date(self, before: PathState) -> None:
        applications = self._across_date(before)
        if self.date not in self._grid.exercise_dates:
            applications = [(rule, scenarios) for rule, scenarios in applications if not rule.is_right]
        self.apply(applications, self.shares)

    def _expire(self, before: PathState) -> None:
        """At expiry nothing is unknown, so backward induction on each path makes the best choice."""
        applications = self._across_date(before)
        for regime, share in sorted(self.shares.items()):
            value = roll_back(applications, regime, _nothing, share=as_values(share), value_after_changes=_nothing)
            self.pay(share, as_traced(value))

    def _pass_step(self, move: PathStep, barriers: Sequence[Barrier]) -> None:
        """Take the shares to the step's end, past the barriers and the flows."""
        reachable = self.problem.timeline.regimes_after(self.date)
        self.shares = {regime: share for regime, share in self.shares.items() if regime in reachable}
        if self.problem.draws_touches:
            self._pass_touches(move)
            return
        bridges = move.joint.bridges
        starting, self.shares = self.shares, {}
        for regime in sorted(starting):
            self._pass_bridge(regime, starting[regime], move, bridges[self.problem.spot_names[0]], barriers)

    def _pass_touches(self, move: PathStep) -> None:
        """Draw each path's first touch and apply its rule; then the next, over the rest of the bridge."""
        timeline = self.problem.timeline
        bridges: Bridges = move.joint.bridges
        going_on: Traced = 1.0
        for count in range(self.problem.most_touches):
            barriers = [self._barrier_on_paths(rule, move) for rule in timeline.barriers if rule.regime in self.shares]
            if not barriers:
                break
            touch = first_touch(barriers, bridges, partial(self._drawn_hit, move, bridges, count))
            hit, rests = touch.hit, move.joint.after(touch, bridges)
            self._accrue_all(move, bridges, going_on, hit)
            state = self.paths.state_within(move, rests)
            for rule, is_first in _by_effect([barrier.rule for barrier in barriers], touch.is_first).items():
                assert rule.trigger
                at_hit = self.within(move, state, {rule.trigger: going_on * is_first})
                (share,) = self.apply([(rule, at_hit)], self.shares)
                if rule.target is None:
                    self._exercise_before_knock_out(rule, hit.from_inside, move, at_hit, share)
            bridges, going_on = rests, going_on * hit.probability
        self._accrue_all(move, bridges, going_on, None)

    def _barrier_on_paths(self, rule: Rule, move: PathStep) -> Barrier:
        """At the level that each path's kept values give it, and out of reach where the path is in another regime."""
        assert rule.trigger
        problem, trigger = self.problem, rule.trigger

        def level_at(time: float) -> Traced:
            level = self.on_date(move.start._replace(time=time)).level(trigger)
            if len(problem.timeline.regimes) > 1:
                level = where(self.shares[rule.regime], level, trigger.direction * math.inf)
            return level

        level = level_at(problem.schedule.just_after(move.step.start))
        log_start = log_end = problem.log_ratio(level, trigger.underlying)
        if variables(trigger.level) - {"kept", "T"}:
            log_end = problem.log_ratio(level_at(problem.schedule.just_before(move.step.end)), trigger.underlying)
        if _may_fail(trigger.level):
            self.pay(self.shares[rule.regime], 0.0 * (log_start + log_end))
        return Barrier(rule, trigger, problem.held(level, trigger.underlying), log_start, log_end)

    def _drawn_hit(self, move: PathStep, bridges: Bridges, earlier: int, barrier: Barrier) -> Hit:
        """The hit with a probability of 1 or 0, after so many `earlier` touches in the step."""
        count = 2 * earlier + (barrier.trigger.direction > 0)
        hit = self.first_hit(barrier, move, bridges[barrier.trigger.underlying], Purpose.KNOCK_OUT, count)
        return hit._replace(probability=self.tracer.uniform(move.step.draw(Purpose.TOUCH, count)) < hit.probability)

    def _accrue_all(self, move: PathStep, bridges: Bridges, on_bridge: Traced, hit: Hit | None) -> None:
        """Pay each regime's flow on the paths that are `on_bridge`, up to the hit or else to the step's end."""
        for regime, share in self.shares.items():
            if flow := self.problem.timeline.regimes[regime].flow:
                starting = share * on_bridge
                crossed = [(hit, starting * hit.probability)] if hit else []
                self._accrue(flow, move, bridges, starting, starting - sum(part for _, part in crossed), crossed)

    def _pass_bridge(
        self, regime: int, share: Traced, move: PathStep, bridge: Bridge, barriers: Sequence[Barrier], route: int = 0
    ) -> None:
        """Take one regime's share to the step's end, past its barriers and its flow, and add what is left to `shares`.

        What a barrier moves to another regime goes on over the rest of the bridge. `route` numbers the sequence of
        hits that led here, so that each hit has random numbers of its own.
        """
        hits = []
        watched = [] if is_zero(share) else [barrier for barrier in barriers if barrier.rule.regime == regime]
        for n, barrier in enumerate(nearest_on_each_side(watched)):
            purpose = Purpose.KNOCK_OUT if barrier.rule.target is None else Purpose.KNOCK_IN
            hits.append(self.first_hit(barrier, move, bridge, purpose, 2 * route + n))
        hits = in_sequence(hits)
        at_hits = [
            self.within(move, self.paths.state_within(move, {S: hit.rest}), {hit.barrier.trigger: hit.probability})
            for hit in hits
        ]
        left = {regime: share}
        crossed = self.apply([(hit.barrier.rule, at) for hit, at in zip(hits, at_hits, strict=True)], left)
        self.shares[regime] = self.shares.get(regime, 0.0) + left[regime]
        if flow := self.problem.timeline.regimes[regime].flow:
            self._accrue(
                flow, move, {self.problem.spot_names[0]: bridge}, share, left[regime], zip(hits, crossed, strict=True)
            )

        for n, (hit, at_hit, hit_share) in enumerate(zip(hits, at_hits, crossed, strict=True)):
            if hit.barrier.rule.target is None:
                self._exercise_before_knock_out(hit.barrier.rule, hit.from_inside, move, at_hit, hit_share)
                continue
            entered = {hit.barrier.rule.target: hit_share}
            met: dict[Trigger, Traced] = {b.trigger: b.distances(hit.rest)[0] <= 0.0 for b in barriers}
            rules = (*self.problem.timeline.barriers, *self.problem.timeline.rights)
            self.apply(applied(rules, self.within(move, at_hit.state, met)), entered)
            for target, target_share in entered.items():
                self._pass_bridge(target, target_share, move, hit.rest, barriers, 2 * route + n + 1)

    def _exercise_before_knock_out(
        self, knock_out: Rule, from_inside: Traced, move: PathStep, at_hit: OnPaths, share: Traced
    ) -> None:
        """Pay what the `anytime` rights to stop change in the rebate, by being used just before the hit."""
        assert knock_out.trigger
        if rights := [rule for rule in self.problem.timeline.regimes[knock_out.regime].rights if rule.target is None]:
            spot = at_hit.state.spot * (1.0 - _JUST_INSIDE * knock_out.trigger.direction)
            share = share * from_inside
            offers = applied(rights, self.within(move, at_hit.state._replace(spot=spot)))
            rebate = at_hit.amount(knock_out, as_values(share))
            value = roll_back(offers, knock_out.regime, lambda _: rebate, share=as_values(share))
            self.pay(share, as_traced(value - rebate), at_hit.state.discount)

    def _accrue(
        self,
        flow: Rule,
        move: PathStep,
        bridges: Bridges,
        starting: Traced,
        surviving: Traced,
        crossed: Iterable[tuple[Hit, Traced]],
    ) -> None:
        """Pay an amount per year: by the trapezoid rule to the step's end, and at its first rate up to a hit."""
        step, schedule = move.step, self.problem.schedule
        name, bridge = next(iter(bridges.items()))
        if bridge is move.joint.bridges[name]:
            first = self.on_date(move.start._replace(time=schedule.just_after(step.start), discount=1.0))
        else:
            first = self.within(move, self.paths.state_within(move, bridges)._replace(discount=1.0))
        last = self.on_date(move.end._replace(time=schedule.just_before(step.end), discount=1.0))
        first_rate = first.present_value(flow, starting)
        last_rate = last.present_value(flow, surviving)
        annuity = step.length * mean_discount(move)
        self.pay(surviving, 0.5 * annuity * (first_rate + last_rate) * (1.0 - bridge.fraction))
        for hit, share in crossed:
            self.pay(share, annuity * first_rate * (hit.rest.fraction - bridge.fraction))

    def _barriers_by_step(self) -> list[list[Barrier]]:
        problem, steps = self.problem, self._grid.steps
        starts = np.array([problem.schedule.just_after(step.start) for step in steps])
        ends = np.array([problem.schedule.just_before(step.end) for step in steps])
        by_step: list[list[Barrier]] = [[] for _ in steps]
        for rule in () if problem.draws_touches else problem.timeline.barriers:
            assert rule.trigger
            levels = problem.levels(rule.trigger, starts)
            log_starts, log_ends = problem.log_levels(rule.trigger, starts), problem.log_levels(rule.trigger, ends)
            for barriers, row in zip(by_step, np.transpose([levels, log_starts, log_ends]).tolist(), strict=True):
                barriers.append(Barrier(rule, rule.trigger, *row))
        return by_step


def _by_effect(rules: Sequence[Rule], is_first: Mapping[Rule, Traced]) -> dict[Rule, Traced]:
    """Barriers that do the same, as those of a worst-of on each of its assets do, as one that is met where any is."""
    alike: dict[object, list[Rule]] = {}
    for rule in rules:
        alike.setdefault((rule.regime, rule.target, id(rule.clause), rule.amount, rule.changes), []).append(rule)
    return {same[0]: sum(is_first[rule] for rule in same) for same in alike.values()}


def _nothing(*_: object) -> float:
    """What is left after expiry."""
    return 0.0


def _may_fail(expr: Expr) -> bool:
    """Whether it can be other than a finite number where all that it reads is one."""
    return any(
        (type(node) is Binary and node.operator in ("/", "^"))
        or (type(node) is Function and node.name in ("log", "sqrt", "exp"))
        for node in expr.walk()
    )


def mean_discount(move: PathStep) -> float:
    """The mean over a step of a discount factor with a constant rate."""
    first, last = as_values(move.start.discount), as_values(move.end.discount)
    exponent = math.log(last / first)
    return float(first * math.expm1(exponent) / exponent if exponent else first)
