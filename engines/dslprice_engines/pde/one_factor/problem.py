"""A contract and its model, sorted into what a backward solver needs: dates, amounts and barriers.

A contract that has yet to start is two coupled problems, or *layers*: its value once it is live, and its value while
it waits, which takes the live value on the barrier.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from dslprice.plugin import (
    GBM,
    Clause,
    Contract,
    Costs,
    Ends,
    Expr,
    MayStop,
    NotFinite,
    Number,
    Rule,
    Starts,
    State,
    Term,
    Values,
    amount_of,
    evaluate,
    variables,
)
from dslprice_engines.common.kinks import Kink, find_breaks, in_time, on_level
from dslprice_engines.pde.common.inherited_kinks import anytime_kinks

if TYPE_CHECKING:
    from dslprice_engines.common.dividend_options import DividendOptions

Array = np.ndarray
Barrier = Ends | Starts

LIVE, WAITING = 0, 1
SIDES = (-1, 1)
_TIMELESS = frozenset({"S", "T"})


def depends_on_time(expr: Expr) -> bool:
    return not variables(expr) <= _TIMELESS


def rule_of(clause: Clause) -> Rule:
    return Rule(0, None, clause.amount, is_right=type(clause) is MayStop and clause.when == "anytime", clause=clause)


class Problem:
    def __init__(self, contract: Contract, model: GBM) -> None:
        self.contract, self.model, self.expiry = contract, model, contract.expiry
        self.stops, self.costs = contract.anytime(MayStop), contract.anytime(Costs)
        self.running: tuple[Clause, ...] = (*self.stops, *self.costs)
        self.stops_for_option = bool(self.stops) and Term.OPTION_VALUE in contract.terms
        """An option received on stopping grows like √τ."""
        self.starts = [clause for clause in contract.clauses if type(clause) is Starts]
        self.layers = (LIVE, WAITING) if self.starts else (LIVE,)
        watched: tuple[Sequence[Barrier], ...] = (contract.anytime(Ends), contract.anytime(Starts))
        self.barriers = [[[c for c in clauses if c.direction == side] for side in SIDES] for clauses in watched]
        """The continuously watched clauses, by layer and then by side."""
        self.events = {event.time: event.clauses for event in contract.events if event.time < math.inf}
        self.dividends = {time: cash for time, cash in model.dividends if time <= self.expiry}
        dates = {0.0, *self.events, *self.dividends}
        if Term.CURVES in model.terms():
            dates.update(time for time in model.breaks() if time < self.expiry)
        self.horizon = self.expiry if self.expiry < math.inf else max(dates)
        """The expiry; for a perpetual contract, the time after which nothing changes."""
        self.dates = sorted({*dates, self.horizon})
        self.changing = {id(clause) for clause in contract.clauses if depends_on_time(clause.amount)}
        """The clauses whose amounts change with time."""
        self.breaks = self._find_breaks()
        """The dates on which an `anytime` clause may change abruptly."""
        self._kinks: dict[Hashable, list[Kink]] = {}

    def with_model(self, model: GBM) -> Problem:
        """The same dates under a slightly different market."""
        other = copy.copy(self)
        other.model, other._kinks = model, {}
        vars(other).pop("options", None)
        return other

    def _find_breaks(self) -> set[float]:
        found: set[float] = set()
        moving = Term.MOVING_LEVEL in self.contract.terms
        for clause in self.contract.clauses:
            if clause.when == "anytime" and self.horizon > 0 and (moving or id(clause) in self.changing):
                for expr in in_time(clause):
                    times = find_breaks(expr, lambda t: State(self.model, self.expiry, 1.0, t), 0.0, self.horizon)
                    found.update(self.add_date(time) for time in times)
        return found

    def add_date(self, time: float) -> float:
        """Make this time a date, unless one is as good as on it. Returns the date."""
        nearest = min(self.dates, key=lambda date: abs(date - time))
        if abs(nearest - time) <= 1e-9 * self.horizon:
            return nearest
        self.dates = sorted([*self.dates, time])
        return time

    def just(self, date: float, side: int) -> float:
        """The time at which to read `anytime` clauses just before (−1) or just after (+1) a date."""
        return date + side * 1e-11 * self.horizon if date in self.breaks else date

    @cached_property
    def options(self) -> DividendOptions | None:
        if not self.dividends or Term.OPTION_VALUE not in self.contract.terms:
            return None
        from dslprice_engines.common.dividend_options import DividendOptions

        return DividendOptions(self.model, self.expiry)

    def state(self, spots: Values, time: Values, before_dividend: bool = False) -> State:
        european = self.options.european(spots, time, before_dividend) if self.options else None
        return State(self.model, self.expiry, spots, time, {}, european)

    def obstacle(self, spots: Values, time: Values, before_dividend: bool = False) -> Values:
        """The most that the holder can have by stopping."""
        state = self.state(spots, time, before_dividend)
        best = amount_of(self.stops[0], state)
        for clause in self.stops[1:]:
            best = np.maximum(best, amount_of(clause, state))
        return best

    def cost(self, spots: Values, time: Values) -> Values:
        """The running cost per year."""
        return sum((amount_of(clause, self.state(spots, time)) for clause in self.costs), 0.0)

    def level(self, clause: Barrier, time: Values) -> Values:
        if type(clause.level) is Number:
            return clause.level.value
        level = evaluate(clause.level, State(self.model, self.expiry, self.model.S, time))
        if np.isnan(level).any():
            raise NotFinite(
                f"a barrier's level is not a number at t={np.extract(np.isnan(level), time + 0 * level)[0]:.6g}"
            )
        return level

    def barrier(self, layer: int, side: int, time: Values) -> Values:
        """The nearest continuously watched level on one side, 0 or 1; without one, 0 or infinity."""
        nearest: Values = math.inf if side else 0.0
        for clause in self.barriers[layer][side]:
            nearest = (np.minimum if side else np.maximum)(nearest, self.level(clause, time))
        return nearest

    def rebate(self, side: int, spots: Values, time: Values) -> Values:
        """What is paid at spots on or past a knock-out: the amount of the first clause written that they meet."""
        *others, last = self.barriers[LIVE][side]
        level = self.barrier(LIVE, side, time)
        state = self.state(on_level(spots, level), time)
        spots = np.maximum(spots, level) if side else np.minimum(spots, level)  # Rounding must not miss the level.
        amount = amount_of(last, state)
        for clause in reversed(others):
            hit = clause.direction * (spots - self.level(clause, time)) >= 0
            amount = np.where(hit, amount_of(clause, state, hit), amount)
        return amount

    def kinks(
        self, clause: Clause, time: float, span: tuple[float, float], before_dividend: bool = False
    ) -> list[Kink]:
        """The kinks of a clause's amount. Those of a timeless one are found once, in the first `span` given."""
        if type(clause.amount) is Number:
            return []
        key = (id(clause), (time, span) if id(clause) in self.changing else None)
        if key not in self._kinks:
            state_at = partial(self.state, time=time, before_dividend=before_dividend)
            self._kinks[key] = anytime_kinks(rule_of(clause), state_at, span)
        return self._kinks[key]

    def read_on(self, date: float) -> list[Clause]:
        """The clauses whose amounts a date reads across the spots, besides `anytime` rights to stop."""
        clauses = list(self.events.get(date, ()))
        if date == self.expiry:
            clauses += self.starts[:1]
        if date in self.dividends or date in self.breaks:  # The spot can find itself past a barrier.
            clauses += self.contract.anytime(Ends)
        return clauses

    def date_kinks(self, date: float, span: tuple[float, float]) -> list[Kink]:
        """The kinks that a date's clauses and dividend are known to leave in the value just before it."""
        found: list[Kink] = []
        for clause in self.read_on(date):
            found += self.kinks(clause, date, span)
            if isinstance(clause, Barrier) and clause.when != "anytime":
                found.append(Kink(float(self.level(clause, date)), True))
        cash = self.dividends.get(date, 0.0)
        if date < self.expiry and (cash or date in self.events or date in self.breaks):
            levels = (self.barrier(layer, side, self.just(date, 1)) for layer in self.layers for side in (0, 1))
            found += [Kink(float(level), True) for level in levels]
        if cash:
            found = [Kink(cash, False), *(Kink(spot + cash, jump) for spot, jump in found)]
        if cash or date in self.events or date in self.breaks or date == self.expiry:
            for stop in self.stops:
                found += self.kinks(stop, self.just(date, -1), span, before_dividend=True)
        return [kink for kink in dict.fromkeys(found) if span[0] < kink.spot < span[1]]
