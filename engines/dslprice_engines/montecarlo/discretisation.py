"""Choose the time grid: its dates, how many steps lie between them, and whether their size biases the price."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

import dslprice_engines.montecarlo.error_budget as budget
from dslprice.plugin import Array, Binary, Expr, Path, Rule, Term, Variable, variables
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.time_grid import Step, TimeGrid

MOST_EXERCISE_DATES = 256
"""Each exercise date costs a regression, so longer schedules are thinned: see `thinned_for_lower_bound`."""
_FEWEST_AMERICAN_STEPS, _MOST_AMERICAN_STEPS = 80, MOST_EXERCISE_DATES - 32
_MOST_EARLY_SHARE = 0.9
"""Of the steps of a long life, which are spread evenly in the log of time: most exercise then comes early."""
_EARLY_PACE = 8.0
"""Those steps begin to lengthen after an eighth of the `_memory`."""
_MOST_DRIFT_RATIO = 500.0
_AMERICAN_STEPS_WITH_TABLES = 48
"""Where call(K) comes from tables, each exercise date is dear."""
_AMERICAN_STEPS_PER_CARRY = 700
"""Waiting for the next exercise date costs about the interest or the yield for half a step."""
_MOST_STEPS_FOR_STATISTICS = 512
_LATE_DATES = (0.75, 0.9375)
"""Shares of the life after which steps shorten, since an exercise boundary moves fastest just before expiry."""


class Discretisation:
    """The dates that every time grid of a problem holds, between which any number of steps can be laid."""

    def __init__(self, problem: Problem, effort: float = 1.0) -> None:
        """`effort` multiplies the usual number of exercise dates."""
        self._effort = effort
        self._problem = problem
        self._timeline = problem.timeline
        self._probes = np.linspace(0.0, problem.expiry, 1025)
        late_dates = [share * problem.expiry for share in _LATE_DATES] if self._timeline.rights else []
        early_dates = self._early_dates() if self._timeline.rights else []
        corridor_dates, corridors_resolved = self._corridor_dates()
        schedule = copy.copy(problem.schedule)
        for time in [*early_dates, *late_dates, *corridor_dates]:
            schedule.add_date(time)
        self.dates = schedule.dates
        self.is_biased = not (corridors_resolved and self._steps_are_exact())
        """Whether the size of the steps moves the price, other than through fewer exercise dates."""

    def grid(self, count: int) -> TimeGrid:
        """About `count` steps, equal in length between dates, and even in number if they are to be coarsened."""
        multiple = 2 if self.is_biased else 1
        times = [0.0]
        for start, end in pairwise(self.dates):
            wanted = count * (self._share_of_steps(end) - self._share_of_steps(start))
            parts = multiple * max(math.ceil(wanted / multiple - 1e-9), 1)
            times += [*(start + (end - start) * part / parts for part in range(1, parts)), end]
        steps = tuple(Step(start, end, (n,), end) for n, (start, end) in enumerate(pairwise(times)))

        schedules = [[date for date, rules in self._timeline.dated.items() if any(rule.is_right for rule in rules)]]
        if self._timeline.rights:
            schedules += [times, list(self._problem.schedule.ex_dates)]
        most = int(MOST_EXERCISE_DATES * self._effort) if self._problem.is_plain_stopping else len(times)
        return TimeGrid(steps, frozenset(date for dates in schedules for date in thinned_for_lower_bound(dates, most)))

    def asymptotic_steps(self) -> int:
        """Enough steps for the bias to shrink steadily as they are halved."""
        problem = self._problem
        steps = problem.process.usual_steps()
        if self.is_biased:
            uses_bridge = self._timeline.barriers or Term.EXTREME in problem.terms
            steps = max(steps, budget.FEWEST_BRIDGED_STEPS if uses_bridge else budget.FEWEST_BIASED_STEPS)
        if any(path.times is None for path in self._timeline.statistics):
            light_tailed = math.ceil(problem.process.variance(problem.expiry) / budget.MOST_STEP_VARIANCE)
            steps = max(steps, min(light_tailed, _MOST_STEPS_FOR_STATISTICS))
        return steps

    def default_steps(self) -> int:
        return max(self.asymptotic_steps(), int(self._effort * self._american_steps()) if self._timeline.rights else 1)

    def _american_steps(self) -> int:
        problem = self._problem
        if Term.OPTION_VALUE in problem.terms and not problem.options.is_exact:
            return _AMERICAN_STEPS_WITH_TABLES
        wanted = math.ceil(_AMERICAN_STEPS_PER_CARRY * self._carry())
        return min(max(wanted, _FEWEST_AMERICAN_STEPS), _MOST_AMERICAN_STEPS)

    def _carry(self) -> float:
        """The interest or the yield over the whole life, whichever is greater."""
        model, expiry = self._problem.model, self._problem.expiry
        discount, assets = model.discount(0.0, expiry), self._problem.process.assets
        factors = [discount, *(discount * asset.model.growth(0.0, expiry) for asset in assets)]
        return max(abs(math.log(factor)) for factor in factors)

    def _memory(self) -> float:
        """The share of the life by which discounting, or a drift that outruns the diffusion, has settled most of it."""
        problem = self._problem
        variance = problem.process.variance(problem.expiry)
        drift = max(problem.log_growths(0.0, problem.expiry), key=abs)
        return 1 / (1e-9 + self._carry() + min(drift**2 / (variance + 1e-300), _MOST_DRIFT_RATIO))

    def _early_dates(self) -> list[float]:
        """In a long life, dates that double, between which the steps can lengthen."""
        memory = self._memory()
        halvings = math.ceil(math.log2(_EARLY_PACE / memory)) if memory < 1 else 0
        return [self._problem.expiry / 2**n for n in range(1, halvings + 1)]

    def _share_of_steps(self, time: float) -> float:
        """The share of the steps before this time. An `anytime` right gathers them toward expiry, and today."""
        share = time / self._problem.expiry
        if not self._timeline.rights:
            return share
        memory = self._memory()
        weight = _MOST_EARLY_SHARE * max(1 - memory, 0.0)
        early = math.log1p(_EARLY_PACE * share / memory) / math.log1p(_EARLY_PACE / memory)
        return weight * early + (1 - weight) * (0.6 * share + 0.4 * (1 - math.sqrt(1 - share)))

    def _corridor_dates(self) -> tuple[list[float], bool]:
        """Dates so close that no step meets both of two barriers, while any path is left; and whether they suffice."""
        dates: list[float] = []
        resolved = True
        for place, regime in enumerate(self._timeline.regimes):
            if self._problem.watches_figures or not (regime.barriers_toward(-1) and regime.barriers_toward(1)):
                continue
            lower = np.max([self._log_levels(rule, self._probes) for rule in regime.barriers_toward(-1)], axis=0)
            upper = np.min([self._log_levels(rule, self._probes) for rule in regime.barriers_toward(1)], axis=0)
            widths = np.maximum(upper - lower, 1e-9)
            variances = np.diff([self._problem.process.variance(time) for time in self._probes.tolist()])
            clock = np.append(0.0, np.cumsum(variances / np.minimum(widths[:-1], widths[1:]) ** 2))
            is_refilled = place != self._timeline.initial
            life = budget.REFILLED_CORRIDOR_LIFE if is_refilled else budget.CORRIDOR_LIFE
            if is_refilled and clock[-1] > life:
                resolved = False
            ticks = np.arange(1, min(clock[-1], life) * budget.CORRIDOR_STEPS) / budget.CORRIDOR_STEPS
            dates += np.interp(ticks, clock, self._probes).tolist()
        return dates, resolved

    def _steps_are_exact(self) -> bool:
        problem, timeline = self._problem, self._timeline
        watched = {path.kind for path in timeline.statistics if path.times is None}
        if not problem.process.is_exact or any(variables(flow.amount) for flow in timeline.flows):
            return False
        if problem.watches_figures:
            return False
        if not timeline.barriers:  # The bridge gives the law of one extreme, but not of two, nor of an average.
            return watched <= {"maximum"} or watched <= {"minimum"}
        if watched or timeline.flows:
            return False
        for rule in (*timeline.barriers, *timeline.rights):  # These are paid at the moment of a hit.
            for expr in filter(None, (rule.amount, rule.condition, *dict(rule.changes).values())):
                if problem.needs_common_time(expr) or any(isinstance(node, Path) for node in expr.walk()):
                    return False
        if problem.draws_touches:  # No corridor is known beforehand, nor how a level moves.
            triggers = [rule.trigger for rule in timeline.barriers if rule.trigger]
            is_one_sided = len({trigger.direction for trigger in triggers}) == 1
            return is_one_sided and all(_is_flat_between_dates(trigger.level) for trigger in triggers)
        if Term.MOVING_LEVEL not in problem.terms:
            return True
        may_overtake = any(len(regime.barriers_toward(side)) > 1 for regime in timeline.regimes for side in (-1, 1))
        return not may_overtake and all(map(self._is_log_linear, timeline.barriers))

    def _is_log_linear(self, barrier: Rule) -> bool:
        """Whether the log of the level is a straight line between dates, as the bridge takes it to be."""
        schedule = self._problem.schedule
        probes = self._probes[1:] - 0.382 * self._probes[1]  # Off any round date.
        periods = np.searchsorted(self.dates, probes) - 1
        starts = np.array([schedule.just_after(date) for date in self.dates[:-1]])[periods]
        ends = np.array([schedule.just_before(date) for date in self.dates[1:]])[periods]
        first, last = self._log_levels(barrier, starts), self._log_levels(barrier, ends)
        chord = first + (last - first) * (probes - starts) / (ends - starts)
        return bool(np.abs(self._log_levels(barrier, probes) - chord).max() < 1e-9)

    def _log_levels(self, barrier: Rule, times: Array) -> Array:
        assert barrier.trigger
        return self._problem.log_levels(barrier.trigger, times)


def _is_flat_between_dates(level: Expr) -> bool:
    """Whether it reads the time only in conditions without kept values: where those change there is a date."""
    if type(level) is Binary and level.is_comparison and "kept" not in variables(level):
        return True
    if type(level) is Variable:
        return level.name == "T"
    return all(map(_is_flat_between_dates, level.children))


def thinned_for_lower_bound(exercise_dates: Sequence[float], most: int = MOST_EXERCISE_DATES) -> Sequence[float]:
    """Every nth date, so that at most `most` are left.

    This is safe only for a lower bound on the holder's rights: a holder who passes over some dates still follows a
    policy that the contract allows. An upper bound, or a right of the issuer's, must keep every date.
    """
    return exercise_dates[:: max(math.ceil(len(exercise_dates) / most), 1)]
