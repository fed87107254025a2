"""A trade as the one-factor grid sees it: its coefficients, and its amounts across the spots."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from dslprice.plugin import (
    Array,
    AtState,
    Contract,
    Kept,
    Party,
    Rule,
    Trigger,
    Values,
    variables,
)
from dslprice_engines.common.kinks import Kink
from dslprice_engines.pde.common.barriers import ValuesIn, rescaled, with_barriers
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.one_factor.operator import Coefficients
from dslprice_engines.pde.one_factor.volatility import OneFactorModel, volatility_of

Span = tuple[float, float]
"""The least and the greatest spot of a range."""

JUMP_SIDES = np.array([1 - 1e-9, 1 + 1e-9])
"""The spots, as shares of a jump's, at which its two sides are read."""
_ON_JUMP: dict[str | None, Callable[..., Array]] = {"holder": np.max, "issuer": np.min, None: np.mean}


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
    """A contract's timeline under a one-factor model."""

    def __init__(self, contract: Contract, model: OneFactorModel) -> None:
        super().__init__(contract, model)
        timeline = self.timeline
        self.horizon = self.schedule.horizon
        self.volatility = volatility_of(model, self.expiry if self.expiry < math.inf else self.horizon + 1)
        for date in self.volatility.dates:
            if 0 < date < self.horizon:
                self.schedule.add_date(date)
        self.regimes = range(len(timeline.regimes))
        self.obstacles_and_flows = (*self.all_obstacles, *timeline.flows)
        """The rules whose amounts are read at every node and step."""
        has_resets = any(right.changes for right in timeline.rights)
        self.obstacle_is_option = bool(timeline.rights) and (self.reads_options or has_resets)
        """An option at the money that is received on exercising grows like √τ."""
        self.is_dated = not (timeline.kept or timeline.barriers or self.obstacles_and_flows)
        """Whether all rules are dated and all state is in the regimes, which then obey one linear equation."""
        self.entries: dict[int, tuple[Trigger, ...]] = {}
        """By regime, the barriers at which the contract moves into it."""
        for rule in timeline.barriers:
            if rule.trigger and rule.target is not None:
                self.entries[rule.target] = (*self.entries.get(rule.target, ()), rule.trigger)
        moves = (rule for rule in timeline.rules() if rule.target not in (rule.regime, None))
        self.transient = set(self.regimes) if timeline.reachable else {rule.regime for rule in moves}
        """The regimes that some rule leads from to another. Of many, all count as such, so as to share meshes."""
        self._coefficients: dict[float, Coefficients] = {}
        self.found_kinks: dict[Hashable, list[Kink]] = {}
        """What `known_kinks` has found so far."""

    def under(self, model: OneFactorModel) -> Self:
        other = super().under(model)
        other.volatility = self.volatility.under(model)
        other._coefficients = {}
        other.found_kinks = {}
        return other

    def coefficients(self, time: float) -> Coefficients:
        """Those that hold just after a time."""
        if time not in self._coefficients:
            rate, dividend_yield = self.model.forward_rates(time)
            variance = self.volatility.typical_variance(time)
            self._coefficients[time] = Coefficients(float(rate), float(rate - dividend_yield), variance)
        return self._coefficients[time]

    def regimes_after(self, time: float) -> Sequence[int]:
        """The regimes to solve just after a time. If the contract must have ended, the first, which nothing reads."""
        return self.timeline.regimes_after(time) or [0]

    def smooth_periods(self) -> list[tuple[float, float]]:
        """The periods within which no `anytime` rule changes abruptly."""
        return list(pairwise(sorted({0.0, *self.schedule.breaks, self.horizon})))

    def has_step_condition(self, date: float) -> bool:
        """Whether the value can change across a date. On the other dates only the coefficients or the mesh do."""
        schedule = self.schedule
        return (
            date in self.timeline.dated or date in schedule.dividends or date in schedule.breaks or date == self.expiry
        )

    def amount(self, rule: Rule, time: Values, spots: Values, inside: ValuesIn | None = None) -> Values:
        """A rule's amount, which must be finite, with only the dimensions on which it depends.

        An obstacle reads the earlier regimes' values at the same times from `inside`. Without that they count as 0.
        """
        nodes = AtState(self.state(time, spots))
        if inside is None or not self.reads_regimes(rule):
            return nodes.amount(rule)
        values_in = partial(with_barriers, self, time, inside)
        later: dict[Kept, Values] = {}
        for name, right in self.obstacles[rule.regime].later_values.items():
            assert right.target is not None and isinstance(spots, np.ndarray)
            if right.changes:
                later[name] = rescaled(self, values_in, spots, right.target, nodes.changes(right))
            else:
                later[name] = values_in(right.target, spots)
        return nodes.keeping(later).amount(rule)

    def amounts(self, rule: Rule, time: float, spots: Array, inside: ValuesIn | None = None) -> Array:
        """A rule's amount at each of some spots."""
        return self.amount(rule, time, spots, inside) + np.zeros(spots.shape)

    def source(self, regime: int, time: float, spot: float) -> float:
        """What the holder receives per year."""
        flow = self.timeline.regimes[regime].flow
        return 0.0 if flow is None else float(self.amount(flow, time, spot))

    def table(
        self, rule: Rule, times: Array, spots: Array, jumps: Sequence[int], inside: ValuesIn | None = None
    ) -> Array:
        """An obstacle or a source at every node, in a row for each time or one for all, as `spots` is.

        On the nodes where it `jumps`, an obstacle has the side that is better for its chooser, and a source their mean.
        """
        column = times[:, None]
        table = self.amount(rule, column, spots, inside)
        if not isinstance(table, np.ndarray) or table.shape[1:] != spots.shape[1:] or table is spots or jumps:
            table = table + np.zeros(spots.shape)
        for node in jumps:
            sides = self.amount(rule, column, spots[:, node, None] * JUMP_SIDES, inside) + np.zeros((1, 2))
            table[:, node] = _ON_JUMP[rule.chooser](sides, axis=1)
        return table

    def obstacle_tables(self, regime: int, tabulate: Callable[[Rule], Array]) -> dict[Party, Array]:
        """A regime's obstacles by party. On a node where both jump they could cross, and the holder's then counts."""
        tables = {party: tabulate(rule) for party, rule in self.obstacles[regime].by_party.items()}
        if len(tables) > 1:
            tables["issuer"] = np.maximum(tables["issuer"], tables["holder"])
        return tables

    def variances(self, period: tuple[float, float], times: Array, spots: Array, jumps: Sequence[int] = ()) -> Array:
        """The variance at every node, in a row for each of these times of a period or one for all, as `spots` is."""
        variances_at = partial(self.volatility.variances, times=times[:, None], period=period)
        return variance_table(variances_at, spots, jumps if self.volatility.formulas else ())

    def variance_today(self, spot: float) -> float:
        """The variance just above a spot, just after today."""
        return float(self.volatility.variances(spot * JUMP_SIDES[1], 0.0, (0.0, min([*self.schedule.dates[1:], 1.0]))))

    def barrier_levels(self, time: float, into: int | None = None) -> list[float]:
        """The nearest finite levels of every regime, or only those at which the contract moves `into` one regime."""
        if into is not None:
            levels = [float(self.level(trigger, time)) for trigger in self.entries.get(into, ())]
        else:
            levels = [
                float(self.nearest_level(rules, time)) for some in self.barriers for rules in some.values() if rules
            ]
        return [level for level in dict.fromkeys(levels) if 0 < level < math.inf]

    def volatility_periods(self) -> list[tuple[float, float]]:
        """The periods within which the volatility's formulas change smoothly; none if they do not read the spot."""
        names = [variables(formula) for formula in self.volatility.formulas]
        if not any("S" in some for some in names):
            return []
        breaks = self.model.breaks() if any("t" in some for some in names) else []
        return list(pairwise([0.0, *(time for time in breaks if time < self.horizon), self.horizon]))

    def rules_read_on(self, date: float) -> tuple[Rule, ...]:
        """The rules whose amounts a date reads across the spots, besides the obstacles."""
        dated = self.timeline.dated.get(date, ())
        may_be_past_barrier = date in self.schedule.dividends or date in self.schedule.breaks
        return (*dated, *self.timeline.barriers) if may_be_past_barrier else dated
