"""A trade as the induction sees it: its domain, its steps, and where its amounts are not smooth."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from dslprice.plugin import (
    Array,
    AtState,
    Contract,
    Declined,
    Expr,
    If,
    Kept,
    Model,
    Number,
    OptionValue,
    Rule,
    Scenarios,
    State,
    Term,
    Values,
    across_date,
    enumerated_timeline,
    evaluate,
    level_at,
    variables,
)
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.common.kinks import find_kinks, switches
from dslprice_engines.common.numeraire import numeraire_of
from dslprice_engines.common.option_values import OptionValues
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.barriers import Barrier
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.laws import Step, law_of
from dslprice_engines.transforms.quad.panels import Lattice

_PROBES = np.arange(-37.0, 37.25, 0.25)
"""In deviations: as far as a float holds the normal density."""
_WIDEST = 600.0
"""The largest x whose spot a float holds, with room for the amounts."""


def is_timeless(expr: Expr) -> bool:
    """Whether the expression depends on the spot alone, or also on the numeraire, which is held still."""
    return variables(expr) <= {"S", "T", "kept"}


def _is_stepwise(expr: Expr) -> bool:
    """Whether time only chooses among timeless branches, as in a window. The schedule has a date for each switch."""
    if type(expr) is If and "S" not in variables(expr.condition):
        return _is_stepwise(expr.then) and _is_stepwise(expr.otherwise)
    if expr.children and type(expr) is not OptionValue:
        return all(map(_is_stepwise, expr.children))
    return is_timeless(expr)


class Problem:
    """One trade, for all of its runs. Positions are x = log(S / the model's spot)."""

    def __init__(self, contract: Contract, model: Model, margin: float) -> None:
        """Values are wanted, at all times, for x within ± `margin`."""
        self.model = model
        self.timeline = timeline = enumerated_timeline(contract)
        self.has_conditions = Term.CONDITION in contract.terms
        self.numeraire = numeraire_of(timeline, model)
        self.schedule = Schedule(timeline, model)
        self.options = OptionValues(model, contract.expiry)
        self.law = law_of(model, contract.expiry)
        self.life = self.law.step(0.0, contract.expiry)
        self.periods = [self.law.step(start, end) for start, end in pairwise(self.schedule.dates)]
        if min(period.deviation for period in self.periods) < budget.LEAST_DEVIATION:
            raise Declined("needs some volatility between every two dates")
        self.restarts = np.log(np.array(self.numeraire.restarts if self.numeraire else ()) / model.S)
        """The x from which paths go on once the numeraire has been reset."""
        self.margin = margin
        if self.restarts.size:
            self.margin += float(np.abs(self.restarts).max()) + sum(abs(period.drift) for period in self.periods)
        self.needs_extrapolation = bool(timeline.rights or timeline.flows) or not all(
            _is_stepwise(expr) for rule in timeline.barriers for expr in rule.expressions
        )
        self.size, self.extra_down, self.extra_up = self._probe()
        """The size of the amounts, and the further deviations that their growth adds to the domain on each side."""
        self._widest = self.domain(contract.expiry, Resolution.at(budget.MOST_DATED_RUNS))
        self._cuts: dict[tuple[Expr, tuple[float, bool] | None], list[float]] = {}
        self.step_counts = [self._step_count(period) for period in self.periods]
        """Of each period, in the first run."""
        if sum(self.step_counts) << (budget.LEAST_RUNS - 1 if self.needs_extrapolation else 0) > budget.MOST_STEPS:
            raise Declined(
                f"would need more than {budget.MOST_STEPS:,} steps: the dates are too many, two barriers too close, "
                "or the drift too strong beside the volatility"
            )

    def anytime_rules(self, time: float) -> list[Rule]:
        """The `anytime` rules of the regimes in which the contract can be just after a time."""
        return [rule for regime in self.timeline.regimes_after(time) for rule in self.timeline.regimes[regime].rules]

    def across_date(
        self, date: float, before: AtState | None, on: AtState, after: AtState
    ) -> list[tuple[Rule, Scenarios]]:
        """All that applies around a date, in order. A window includes its ends, so it is read on the date too."""
        at_end_of_window = on if self.has_conditions and date in self.schedule.breaks else None
        applications = across_date(self.timeline, date, before=before, on=on, after=at_end_of_window)
        return applications + across_date(self.timeline, date, after=after)

    def rescaled(self, x: Values, changed: Mapping[Kept, Values]) -> tuple[Array, Values]:
        """Once the numeraire has changed: the x at which to read the value, and the factor by which to multiply it."""
        assert self.numeraire is not None
        growth = changed[self.numeraire.kept] / self.numeraire.today
        return np.asarray(x - np.log(growth)), growth**self.numeraire.degree

    def state(self, x: Values, time: Values, before_dividend: bool = False) -> State:
        return self.options.state(self.model.S * np.exp(x), time, before_dividend=before_dividend)

    def on_level(self, rule: Rule, times: Values) -> State:
        """The state in which the spot lies on a rule's barrier, or as near it as the domain goes."""
        assert rule.trigger is not None
        level = level_at(rule.trigger.level, self.state(0.0, times))
        return self.options.state(np.clip(level, *self.model.S * np.exp(self._widest + np.array([-1, 1]))), times)

    def steps(self, doublings: int) -> list[Step]:
        steps = []
        for period, count in zip(self.periods, self.step_counts, strict=True):
            count <<= doublings
            times = [period.start + (period.end - period.start) * k / count for k in range(count)]
            steps += [period] if count == 1 else [self.law.step(*ends) for ends in pairwise([*times, period.end])]
        if sum(len(self.timeline.regimes_after(step.start)) for step in steps) > budget.MOST_SOLVES:
            raise Declined(f"would need more than {budget.MOST_SOLVES:,} states × steps")
        return steps

    def domain(self, time: float, resolution: Resolution) -> tuple[float, float]:
        """The range of x that matters just before a time. Each dividend is taken from the lowest spot it can meet."""
        down, up = resolution.deviations + self.extra_down, resolution.deviations + self.extra_up
        left = math.exp(-self.margin)
        for date, cash in self.schedule.dividends.items():
            if date < time:
                left -= cash / self.model.S * math.exp(min(-self.law.range(date, down, up)[0], _WIDEST))
        low, high = self.law.range(time, down, up)
        low, high = low + math.log(max(left, resolution.least_spot)), high + self.margin
        if max(-low, high) > _WIDEST:
            raise Declined("the spot's range is too wide for floating point")
        return low, high

    def lattice(self, step: Step, resolution: Resolution) -> Lattice:
        """Panels for the end of a step: a few of its deviations wide, and less if the amounts grow fast."""
        growth = max(self.extra_down, self.extra_up) * step.deviation / self.life.deviation
        width = float(f"{resolution.width * step.deviation / (1 + growth / 2):.3g}")
        regimes = len(self.timeline.regimes_after(step.start))
        return Lattice.covering(*self.domain(step.end, resolution), width, regimes)

    def cuts(self, rules: Iterable[Rule], time: float, before_dividend: bool = False) -> Array:
        """The spots at which rules are not smooth: their levels, and the kinks and jumps of all that they read."""
        spots, expressions = [], set[Expr]()
        for rule in rules:
            expressions.update(rule.expressions)
            if rule.trigger:
                spots.append(float(level_at(rule.trigger.level, self.state(0.0, time, before_dividend))))
        for expr in expressions:
            spots += self._kinks(expr, time, before_dividend)
        return np.array([spot for spot in spots if 0 < spot < math.inf])

    def _kinks(self, expr: Expr, time: float, before_dividend: bool) -> list[float]:
        """An expression's kinks and jumps, and the ends of cells around its narrow features."""
        if type(expr) is Number:
            return []
        is_fixed = _has_fixed_kinks(expr) and (time < self.timeline.expiry or is_timeless(expr))
        if (spots := self._cuts.get(key := (expr, None if is_fixed else (time, before_dividend)))) is None:
            state_at = partial(self.options.state, time=time, before_dividend=before_dividend)
            low, high = self.model.S * np.exp(self._widest)
            self._cuts[key] = spots = [kink.spot for kink in find_kinks(expr, state_at, low, high)]
            if arguments := [argument for argument in arguments_of(expr) if "S" in variables(argument.expr)]:
                spots += steep_cells(arguments, state_at, np.geomspace(low, high, 65)).ravel().tolist()
        return spots

    def barriers(self, start: float, end: float) -> list[Barrier]:
        """Each regime's nearest continuous barrier on each side, between two times of one period, if it is in range.

        They are listed by rising regime, so those of a barrier's target come before it.
        """
        if not self.timeline.barriers:
            return []
        times = np.array([self.schedule.just_after(start), self.schedule.just_before(end)])
        state = self.state(0.0, times)
        low, high = self._widest[0] - 1, self._widest[1] + 1
        nearest: dict[tuple[int, int], Barrier] = {}
        for rule in self.anytime_rules(start):
            if rule.trigger is None:
                continue
            side = rule.trigger.direction
            with np.errstate(divide="ignore"):
                levels = np.log(np.maximum(level_at(rule.trigger.level, state) + 0 * times, 0.0) / self.model.S)
            first, last = np.clip(levels, low, high).tolist()
            rival = nearest.get((rule.regime, side))
            limit = rival.at_start + rival.at_end if rival else 2 * (high if side > 0 else low)
            if side * (first + last) < side * limit:
                nearest[rule.regime, side] = Barrier(rule, side, first, last)
        return list(nearest.values())

    def _step_count(self, period: Step) -> int:
        """The fewest equal steps of a period that keep within the limits of the error budget."""
        span = period.end - period.start
        counts = [1.0]
        if self.needs_extrapolation:
            rates = map(abs, self.model.forward_rates(period.start))
            counts.append(budget.LEAST_STEPS * span / self.timeline.expiry)
            counts.append(max(span * max(rates), period.deviation**2) / budget.MOST_INTEREST)
        if self.timeline.rights or self.timeline.flows:
            counts.append((period.drift / period.deviation / budget.MOST_DRIFT) ** 2)
        parts = 16 if self.needs_extrapolation else 1
        times = np.linspace(period.start, period.end, parts + 1).tolist() if self.timeline.barriers else []
        for start, end in pairwise(times):
            barriers = self.barriers(start, end)
            for barrier in barriers:
                drift = period.drift - parts * (barrier.at_end - barrier.at_start)
                counts.append((drift / period.deviation / budget.MOST_DRIFT_TO_BARRIER) ** 2)
            for one, other in _met_in_turn(barriers):
                gap = min(abs(one.at_start - other.at_start), abs(one.at_end - other.at_end))
                counts.append((budget.BARRIER_GAP * period.deviation / max(gap, budget.ROUNDING)) ** 2)
        return math.ceil(max(counts) - 1e-9)

    def _probe(self) -> tuple[float, float, float]:
        """Weigh each amount by the normal density, far into both tails, on the first and last dates that it is due."""
        x = np.clip(self.life.drift + _PROBES * self.life.deviation, -_WIDEST, _WIDEST)
        largest = np.full(x.shape, budget.LEAST_SIZE * self.model.S)
        due: dict[Expr, set[float]] = {}
        for rule in self.timeline.rules():
            due.setdefault(rule.amount, set()).update(self.timeline.schedules.get(rule) or self.schedule.dates)
        for amount, times in due.items():
            dates = sorted(times)
            for time in {dates[-1]} if is_timeless(amount) else {dates[0], dates[len(dates) // 2], dates[-1]}:
                largest = np.fmax(largest, np.abs(evaluate(amount, self.state(x, time))))
        density = np.exp(-0.5 * _PROBES**2)
        weighted = np.where(np.isfinite(largest), largest, 0.0) * density
        if self.numeraire:  # After a reset the value is a power of the spot, whatever the amounts.
            weighted = np.maximum(weighted, weighted.max() * density * np.exp(self.numeraire.degree * x))
        size, least = float(weighted.max()), Resolution.at(0).deviations
        matter = _PROBES[weighted >= size * math.exp(-0.5 * least**2)]
        if max(-matter[0], matter[-1]) > _PROBES[-1] - least:
            raise Declined("an amount grows too fast with the spot for its domain")
        return size, max(-float(matter[0]) - least, 0.0), max(float(matter[-1]) - least, 0.0)


def _met_in_turn(barriers: Sequence[Barrier]) -> Iterator[tuple[Barrier, Barrier]]:
    """The pairs of barriers that one path can meet: a regime's two, or one and a barrier of a regime it leads to."""
    own: dict[int | None, list[Barrier]] = {}
    ahead: dict[int | None, dict[tuple[float, float], Barrier]] = {}
    """By regime, a barrier on each level that can be met from it."""
    for barrier in barriers:
        regime, later = barrier.rule.regime, ahead.get(barrier.rule.target, {})
        yield from ((barrier, other) for other in (*own.setdefault(regime, []), *later.values()))
        own[regime].append(barrier)
        ahead[regime] = {**ahead.get(regime, {}), **later, (barrier.at_start, barrier.at_end): barrier}


@lru_cache(maxsize=4096)
def _has_fixed_kinks(expr: Expr) -> bool:
    """Whether an expression's kinks are the same at all times before expiry."""
    parts = [switch.strike if type(switch) is OptionValue else switch for switch, _ in switches(expr)]
    parts += [argument.expr for argument in arguments_of(expr) if "S" in variables(argument.expr)]
    return all(map(is_timeless, parts))
