"""A trade as the one-factor grid sees it: its coefficients, and its amounts and their kinks across the spots."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from dslprice.plugin import Array, AtState, Contract, Number, Rule, Values, variables
from dslprice_engines.common.kinks import Kink, find_kinks
from dslprice_engines.pde.common.inherited_kinks import anytime_kinks, inherited_kinks
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.one_factor.operator import Coefficients
from dslprice_engines.pde.one_factor.volatility import OneFactorModel, volatility_of

Span = tuple[float, float]
"""The least and the greatest spot of a range."""

JUMP_SIDES = np.array([1 - 1e-9, 1 + 1e-9])
"""The spots, as shares of a jump's, at which its two sides are read."""


def variance_table(variances_at: Callable[[Array], Values], spots: Array, jumps: Sequence[int]) -> Array:
    """Rows of the variance at every node.

    σ²·V_SS is continuous, so a node on which the variance `jumps` has the harmonic mean of its two sides.
    """
    table = np.asarray(variances_at(spots))
    if table.shape[1:] != spots.shape[1:]:
        table = table + np.zeros((1, spots.shape[1]))
    for node in jumps:
        sides = variances_at(spots[:, node, None] * JUMP_SIDES) + np.zeros((1, 2))
        table[:, node] = 2 * sides.prod(axis=1) / np.maximum(sides.sum(axis=1), np.finfo(float).tiny)
    return table


class Problem(GridProblem[OneFactorModel]):
    """A contract's timeline under a one-factor model, with the kinks of its amounts."""

    def __init__(self, contract: Contract, model: OneFactorModel) -> None:
        super().__init__(contract, model)
        timeline = self.timeline
        self.horizon = self.schedule.horizon
        self.volatility = volatility_of(model, self.expiry if self.expiry < math.inf else self.horizon + 1)
        for date in self.volatility.dates:
            if 0 < date < self.horizon:
                self.schedule.add_date(date)
        self.regimes = range(len(timeline.regimes))
        self.rights_and_flows = (*timeline.rights, *timeline.flows)
        """The rules whose amounts are read at every node and step: the obstacles and the sources."""
        self.obstacle_is_option = bool(timeline.rights) and self.reads_options
        """An option received on stopping grows like √τ."""
        self._coefficients: dict[float, Coefficients] = {}
        self._kinks: dict[tuple[Rule, Span, float | None, bool], list[Kink]] = {}

    def under(self, model: OneFactorModel) -> Self:
        other = super().under(model)
        other.volatility = self.volatility.under(model)
        other._coefficients = {}
        other._kinks = {}
        return other

    def coefficients(self, time: float) -> Coefficients:
        """Those that hold just after a time."""
        if time not in self._coefficients:
            rate, dividend_yield = self.model.forward_rates(time)
            variance = self.volatility.typical_variance(time)
            self._coefficients[time] = Coefficients(float(rate), float(rate - dividend_yield), variance)
        return self._coefficients[time]

    def smooth_periods(self) -> list[tuple[float, float]]:
        """The periods within which no `anytime` rule changes abruptly."""
        return list(pairwise(sorted({0.0, *self.schedule.breaks, self.horizon})))

    def has_step_condition(self, date: float) -> bool:
        """Whether the value can change across a date. On the other dates only the coefficients or the mesh do."""
        schedule = self.schedule
        return (
            date in self.timeline.dated or date in schedule.dividends or date in schedule.breaks or date == self.expiry
        )

    def amount(self, rule: Rule, time: Values, spots: Values) -> Values:
        """A rule's amount, which must be finite, with only the dimensions on which it depends."""
        return AtState(self.state(time, spots)).amount(rule)

    def amounts(self, rule: Rule, time: float, spots: Array) -> Array:
        """A rule's amount at each of some spots."""
        return self.amount(rule, time, spots) + np.zeros(spots.shape)

    def source(self, regime: int, time: float, spot: float) -> float:
        """What the holder receives per year."""
        flow = self.timeline.regimes[regime].flow
        return 0.0 if flow is None else float(self.amount(flow, time, spot))

    def table(self, rule: Rule, times: Array, spots: Array, jumps: Sequence[int]) -> Array:
        """An obstacle or a source at every node, in a row for each time or one for all, as `spots` is.

        On the nodes where it `jumps`, an obstacle has the better of its two sides, and a source their mean.
        """
        column = times[:, None]
        table = self.amount(rule, column, spots)
        if not isinstance(table, np.ndarray) or table.shape[1:] != spots.shape[1:] or table is spots or jumps:
            table = table + np.zeros(spots.shape)
        for node in jumps:
            sides = self.amount(rule, column, spots[:, node, None] * JUMP_SIDES) + np.zeros((1, 2))
            table[:, node] = sides.max(axis=1) if rule.is_right else sides.mean(axis=1)
        return table

    def variances(self, period: tuple[float, float], times: Array, spots: Array, jumps: Sequence[int] = ()) -> Array:
        """The variance at every node, in a row for each of these times of a period or one for all, as `spots` is."""
        variances_at = partial(self.volatility.variances, times=times[:, None], period=period)
        return variance_table(variances_at, spots, jumps if self.volatility.formulas else ())

    def variance_today(self, spot: float) -> float:
        """The variance just above a spot, just after today."""
        return float(self.volatility.variances(spot * JUMP_SIDES[1], 0.0, (0.0, min([*self.schedule.dates[1:], 1.0]))))

    def barrier_levels(self, time: float, into: int | None = None) -> list[float]:
        """The nearest finite levels of every regime, or only those at which the contract moves `into` one regime."""
        levels = (
            float(self.barrier(regime, direction, time))
            for regime in self.regimes
            for direction, rules in self.barriers[regime].items()
            if rules and (into is None or any(rule.target == into for rule in rules))
        )
        return [level for level in levels if 0 < level < math.inf]

    def kinks(self, rule: Rule, time: float, span: Span, before_dividend: bool = False) -> list[Kink]:
        """The kinks and jumps of a rule's amount within a span."""
        if type(rule.amount) is Number:
            return []
        key = (rule, span, time, before_dividend) if rule in self.time_dependent else (rule, span, None, False)
        if key not in self._kinks:
            state_at = partial(self.state, time, before_dividend=before_dividend)
            if rule in self.rights_and_flows:
                self._kinks[key] = anytime_kinks(rule, state_at, span)
            else:
                self._kinks[key] = find_kinks(rule.amount, state_at, *span)
        return self._kinks[key]

    def volatility_kinks(self, time: float, span: Span) -> list[Kink]:
        """The kinks and jumps of the local volatility within a span, as far as its formulas show them."""
        state_at = partial(self.state, time)
        return [kink for formula in self.volatility.formulas for kink in find_kinks(formula, state_at, *span)]

    def volatility_periods(self) -> list[tuple[float, float]]:
        """The periods within which the volatility's formulas change smoothly; none if they do not read the spot."""
        names = [variables(formula) for formula in self.volatility.formulas]
        if not any("S" in some for some in names):
            return []
        breaks = self.model.breaks() if any("t" in some for some in names) else []
        return list(pairwise([0.0, *(time for time in breaks if time < self.horizon), self.horizon]))

    def inherited_kinks(self, rule: Rule, time: float, span: Span) -> list[Kink]:
        """The kinks of an obstacle or a source that the value has too."""
        return inherited_kinks(rule, self.kinks(rule, time, span), partial(self.state, time))

    def rules_read_on(self, date: float) -> tuple[Rule, ...]:
        """The rules whose amounts a date reads across the spots, besides the obstacles."""
        dated = self.timeline.dated.get(date, ())
        may_be_past_barrier = date in self.schedule.dividends or date in self.schedule.breaks
        return (*dated, *self.timeline.barriers) if may_be_past_barrier else dated

    def date_kinks(self, date: float, span: Span) -> list[Kink]:
        """The kinks that a date's rules and dividend are known to leave in the value just before it."""
        if not self.has_step_condition(date):
            return []
        found: list[Kink] = []
        for rule in self.rules_read_on(date):
            found += self.kinks(rule, date, span)
            if rule.trigger is not None and rule not in self.timeline.barriers:
                found.append(Kink(float(self.level(rule.trigger, date)), jump=True))
        if date < self.expiry:
            found += [Kink(level, jump=True) for level in self.barrier_levels(self.schedule.just_after(date))]
        if cash := self.schedule.dividends.get(date):
            found = [Kink(cash, jump=False), *(Kink(spot + cash, jump) for spot, jump in found)]
        for right in self.timeline.rights:
            found += self.kinks(right, self.schedule.just_before(date), span, before_dividend=True)
        return [kink for kink in dict.fromkeys(found) if span[0] < kink.spot < span[1]]
