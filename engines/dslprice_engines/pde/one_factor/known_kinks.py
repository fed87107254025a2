"""The kinks and jumps that a trade's rules and volatility are known to have, which the mesh gives nodes."""

from __future__ import annotations

from functools import partial

from dslprice.plugin import Expr, Number, Rule, as_number
from dslprice_engines.common.kinks import Kink, find_kinks
from dslprice_engines.common.numeraire import is_reset
from dslprice_engines.pde.common.inherited_kinks import anytime_kinks, inherited_kinks
from dslprice_engines.pde.common.obstacles import obstacles_of
from dslprice_engines.pde.common.problem import changes_with_time
from dslprice_engines.pde.common.routes import targets
from dslprice_engines.pde.one_factor.problem import Problem, Span


def rule_kinks(problem: Problem, rule: Rule, time: float, span: Span, before_dividend: bool = False) -> list[Kink]:
    """The kinks and jumps of an obstacle or a source within a span."""
    moment = (time, before_dividend) if rule in problem.time_dependent else None
    if (key := (rule, span, moment)) not in problem.found_kinks:
        if problem.reads_regimes(rule):
            problem.found_kinks[key] = _kinks_across_regimes(problem, rule.regime, time, span, before_dividend)
        else:
            state_at = partial(problem.state, time, before_dividend=before_dividend)
            problem.found_kinks[key] = anytime_kinks(rule, state_at, span)
    return problem.found_kinks[key]


def _kinks_across_regimes(problem: Problem, regime: int, time: float, span: Span, before_dividend: bool) -> list[Kink]:
    """Those of an obstacle that reads earlier regimes, and so cannot be examined beforehand.

    It is taken to jump wherever its rights, or those regimes' rights and barriers, give the value a kink.
    """
    rights = problem.timeline.regimes[regime].rights
    keep_spot = [right for right in rights if not any(is_reset(value) for _, value in right.changes)]
    rules = [*rights, *problem.routes.at_any_time(targets(keep_spot), with_rights=True)]
    kinks: list[Kink] = []
    jumps = [float(problem.level(trigger, time)) for trigger in {one.trigger for one in rules if one.trigger}]
    jumps += [kink.spot for one in rules for _, value in one.changes for kink in _kinks_of(problem, value, time, span)]
    for right in {(one.amount, one.condition, one.chooser): one for one in rules if one.is_right}.values():
        (alone,) = obstacles_of([right]).by_party.values()
        kinks += (own := _kinks_of(problem, alone.amount, time, span, before_dividend, alone))
        jumps += [kink.spot for kink in inherited_kinks(alone, own, partial(problem.state, time))]
    found = dict(kinks) | {spot: True for spot in jumps if span[0] < spot < span[1]}
    return [Kink(spot, found[spot]) for spot in sorted(found)]


def _kinks_of(
    problem: Problem, expr: Expr, time: float, span: Span, before_dividend: bool = False, anytime: Rule | None = None
) -> list[Kink]:
    """Those of any expression, which may be the amount of a rule that holds at `anytime`."""
    if type(expr) is Number:
        return []
    moment = (time, before_dividend) if changes_with_time(expr) else None
    if (key := (expr, anytime is None, span, moment)) not in problem.found_kinks:
        state_at = partial(problem.state, time, before_dividend=before_dividend)
        found = anytime_kinks(anytime, state_at, span) if anytime else find_kinks(expr, state_at, *span)
        problem.found_kinks[key] = found
    return problem.found_kinks[key]


def volatility_kinks(problem: Problem, time: float, span: Span) -> list[Kink]:
    """The kinks and jumps of the local volatility within a span, as far as its formulas show them."""
    state_at = partial(problem.state, time)
    return [kink for formula in problem.volatility.formulas for kink in find_kinks(formula, state_at, *span)]


def inherited_rule_kinks(problem: Problem, rule: Rule, time: float, span: Span) -> list[Kink]:
    """The kinks of an obstacle or a source that the value has too."""
    return inherited_kinks(rule, rule_kinks(problem, rule, time, span), partial(problem.state, time))


def date_kinks(problem: Problem, date: float, span: Span) -> list[Kink]:
    """The kinks that a date's rules and dividend are known to leave in the value just before it."""
    if not problem.has_step_condition(date):
        return []
    if (date, span) not in problem.found_kinks:
        problem.found_kinks[date, span] = _find_date_kinks(problem, date, span)
    return problem.found_kinks[date, span]


def _find_date_kinks(problem: Problem, date: float, span: Span) -> list[Kink]:
    rules, schedule = problem.rules_read_on(date), problem.schedule
    found: list[Kink] = []
    for expr in (expr for rule in rules for expr in (rule.amount, *dict(rule.changes).values())):
        found += _kinks_of(problem, expr, date, span)
    for condition in dict.fromkeys(rule.condition for rule in rules if rule.condition):
        found += [Kink(kink.spot, jump=True) for kink in _kinks_of(problem, as_number(condition), date, span)]
    for trigger in dict.fromkeys(rule.trigger for rule in problem.timeline.dated.get(date, ()) if rule.trigger):
        found.append(Kink(float(problem.level(trigger, date)), jump=True))
    if date < problem.expiry:
        found += [Kink(level, jump=True) for level in problem.barrier_levels(schedule.just_after(date))]
    if date < problem.expiry and problem.has_windows:
        found += [Kink(level, jump=True) for level in problem.barrier_levels(date)]
        for time in {date, schedule.just_after(date)}:
            found += [kink for obstacle in problem.all_obstacles for kink in rule_kinks(problem, obstacle, time, span)]
    if cash := problem.schedule.dividends.get(date):
        found = [Kink(cash, jump=False), *(Kink(spot + cash, jump) for spot, jump in found)]
    for obstacle in problem.all_obstacles:
        found += rule_kinks(problem, obstacle, schedule.just_before(date), span, before_dividend=True)
    return [kink for kink in dict.fromkeys(found) if span[0] < kink.spot < span[1]]
