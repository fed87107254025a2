"""Where the value is not smooth in the spot: the kinks, jumps and narrow features that a mesh must resolve."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from dslprice.plugin import Rule, as_number
from dslprice_engines.common.kinks import Kink, find_kinks
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.features import FeatureSearch, distinct_features, narrow_width
from dslprice_engines.pde.common.inherited_kinks import anytime_kinks, inherited_kinks
from dslprice_engines.pde.two_factor.heston.domain import Domain, peak_width
from dslprice_engines.pde.two_factor.heston.problem import SAME_PLACE, Problem

_LEAST_JUMP = 1e-7
"""A level that changes by less than this on a date, in logs, is continuous there."""


class Features:
    """The features of one trade within a domain, as places in x."""

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem = problem
        self.domain = domain
        self._drift = problem.fastest_carry * problem.expiry
        spot = problem.model.S
        fall = min(float(problem.whole_forward.min()), -self._drift) if problem.schedule.dividends else -self._drift
        self._span = (spot * math.exp(fall - domain.down), spot * math.exp(domain.up + self._drift))
        self._search = FeatureSearch(self._span, narrow_width(problem.deviation))
        today = problem.schedule.just_after(0.0)
        self.obstacle_jumps = [kink.spot for kink in self.of_anytime(problem.all_obstacles, today) if kink.jump]
        """The spots at which the amount of an `anytime` right jumps today."""
        self.at_expiry = self.on_date(problem.expiry)
        self.narrow = self._narrow_by_date()
        """By date, the narrow features in the period that ends then."""

    def logs(self, kinks: Iterable[Kink]) -> list[float]:
        """The x of some kinks."""
        return [math.log(kink.spot / self.problem.model.S) for kink in kinks]

    def of_anytime(self, rules: Iterable[Rule], time: float) -> list[Kink]:
        """The kinks and jumps of obstacles and flows."""
        return [kink for rule in rules for kink in anytime_kinks(rule, partial(self.problem.state, time), self._span)]

    def on_date(self, date: float) -> list[float]:
        """The kinks and jumps that a date leaves in the values just before it."""
        problem = self.problem
        after = problem.schedule.just_after(date)
        dated = [(rule, date) for rule in problem.timeline.dated.get(date, ())]
        rules = dated + [(rule, after) for rule in self._overshot_barriers(date)]
        if problem.has_windows and date in problem.schedule.breaks and date < problem.expiry:
            rules += [(rule, date) for rule in problem.timeline.barriers]  # A window includes its ends.
        kinks = []
        for amount, condition, trigger, time in dict.fromkeys((r.amount, r.condition, r.trigger, t) for r, t in rules):
            for expr in (amount, as_number(condition)) if condition else (amount,):
                kinks += find_kinks(expr, partial(problem.state, time), *self._span)
            if trigger and 0 < (level := float(problem.level(trigger, time))) < math.inf:
                kinks.append(Kink(level, jump=True))
        if date in problem.schedule.breaks:  # A jump of an obstacle leaves a kink where it stood.
            times = dict.fromkeys((date, min(after, problem.expiry)))
            kinks += [kink for time in times for kink in self.of_anytime(problem.all_obstacles, time) if kink.jump]
        if cash := problem.schedule.dividends.get(date):  # All of that is after the drop, which stops at 0.
            if date < problem.expiry:
                kinks += self.of_anytime(problem.all_obstacles, after)
            kinks = [Kink(cash, jump=False), *(kink._replace(spot=kink.spot + cash) for kink in kinks)]
        return self.logs(kinks)

    def inherited(self, regime: int, time: float, low: float, high: float) -> list[float]:
        """The rising x between two ends that a node must stay on: a flow's jumps, and an obstacle's inherited kinks."""
        kinks = []
        for rule in self.problem.anytime_amounts(regime):
            found = inherited_kinks(rule, self.of_anytime([rule], time), partial(self.problem.state, time))
            kinks += [kink for kink in found if rule.is_right or kink.jump]
        return distinct_inside(self.logs(kinks), low, high)

    def narrow_throughout(self, regime: int, start: float, end: float) -> list[Concentration]:
        """The narrow features of a regime's obstacle and flow in a period. A strong drift makes wider ones brief."""
        search = self._search._replace(widest=max(self._search.widest, narrow_width(self._drift)))
        rules = self.problem.anytime_amounts(regime)
        return self._in_x(found for rule in rules for found in search.throughout(rule, self.problem.state, start, end))

    def _overshot_barriers(self, date: float) -> list[Rule]:
        """The continuous barriers that the spot can find itself past after a date, so that the value jumps there.

        The level jumps on that date, a dated rule leads into the barrier's regime, or a dividend falls.
        """
        problem, schedule = self.problem, self.problem.schedule
        if date == problem.expiry:
            return []
        entered = {rule.target for rule in problem.timeline.dated.get(date, ()) if rule.target != rule.regime}
        around = np.array([schedule.just_before(date), schedule.just_after(date)])
        return [
            rule
            for rule in problem.timeline.barriers
            if rule.regime in entered
            or date in schedule.dividends
            or (date in schedule.breaks and np.ptp(problem.barrier_path([rule], around, self.domain)) > _LEAST_JUMP)
        ]

    def _narrow_by_date(self) -> dict[float, list[Concentration]]:
        """Those of the amounts that each date reads, and those of later dates that have yet to diffuse."""
        problem, search = self.problem, self._search
        found: dict[float, list[Concentration]] = {}
        features: list[Concentration] = []
        for start, end in reversed(list(pairwise(problem.schedule.dates))):
            state_at = partial(problem.state, end)
            left = peak_width(problem.process, end, problem.expiry) if end < problem.expiry else 0.0
            rules = (*problem.timeline.dated.get(end, ()), *self._overshot_barriers(end))
            for rule in {rule.amount: rule for rule in rules}.values():
                features += self._in_x(search.smooth(rule, state_at) + search.rounded_strikes(rule, state_at, left))
            if end in problem.schedule.dividends:
                features = [self._before_dividend(feature, end) for feature in features]
            found[end] = distinct_features(features)
            spread = peak_width(problem.process, start, end)
            features = search.diffused(found[end], spread, drift=problem.carry(start) * (end - start))
        return found

    def _before_dividend(self, feature: Concentration, date: float) -> Concentration:
        """It keeps its width in the spot, and so is narrower in the log."""
        centre = self.problem.before_dividends(feature.centre, date, date)
        return feature._replace(centre=centre, width=feature.width * math.exp(feature.centre - centre))

    def _in_x(self, features: Iterable[Concentration]) -> list[Concentration]:
        return [feature._replace(centre=feature.centre - math.log(self.problem.model.S)) for feature in features]


def distinct_inside(places: Iterable[float], low: float, high: float) -> list[float]:
    """The places between two ends in order, less those too close to an end or to the last one to be told apart."""
    kept = [low]
    for x in sorted(places):
        if kept[-1] + SAME_PLACE < x < high - SAME_PLACE:
            kept.append(x)
    return kept[1:]
