"""A timeline's value along one deterministic path: the better of holding to the end and of the best time to stop.

The forward interpreter applies the rules with the times of the mesh as its scenarios. What is left is to integrate the
running costs over the cells, and to close in on a best time to stop that lies inside one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from dslprice.plugin import Array, AtState, Rule, Scenarios, Timeline, Values, across_date, applied, roll_forward
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.zero_volatility.mesh import time_mesh
from dslprice_engines.analytic.closed_form.zero_volatility.path import DeterministicPath, Indices

_GAUSS, _LOWER_GAUSS = map(np.polynomial.legendre.leggauss, (8, 5))
_PHASES = _BEFORE, _ON, _AFTER = range(3)
"""Those of `across_date`."""
_PEAKS = 16
_REFINEMENTS = 7
_POINTS_PER_PEAK = 32


def _never_exercise(rule: Rule, scenarios: Scenarios, offered: Values) -> float:
    return 0.0


class _Dates:
    """The times of the mesh, at `places`, on which the same rules apply."""

    def __init__(self, timeline: Timeline, path: DeterministicPath, mesh: Array, places: Indices) -> None:
        self.places = places
        times = mesh[places]
        before = AtState(path.state(times, after=False))
        on = AtState(path.state(times, after=True))
        after = AtState(on.state)
        self._phases = {_BEFORE: before, _ON: on, _AFTER: after}
        self.applications = [
            *applied(timeline.barriers, before),
            *across_date(timeline, float(times[0]), before=before, on=on, after=after),
        ]

    def phase_of(self, scenarios: Scenarios) -> int:
        """The phase of the date in which an application with these scenarios falls."""
        return next(phase for phase, own in self._phases.items() if own is scenarios)


class Valuation:
    """The `value` along a path, the `error` of its search and its integral, and the `size` of the sums in it.

    All amounts are discounted to today.
    """

    def __init__(self, timeline: Timeline, path: DeterministicPath, date_groups: list[Array]) -> None:
        """Each of `date_groups` holds dates that have the same rules."""
        self._timeline = timeline
        self._path = path
        self._mesh = mesh = time_mesh(timeline, path)
        groups = [np.searchsorted(mesh, dates) for dates in date_groups]
        undated = np.ones(len(mesh), dtype=bool)
        for places in groups:
            undated[places] = False
        groups.append(np.flatnonzero(undated))
        self._groups = [_Dates(timeline, path, mesh, places) for places in groups if len(places)]
        self._occupancy = self._regimes_on_arrival()

        payments, turnover, exercise_values = self._apply_rules()
        cells = np.arange(len(mesh) - 1)
        flows = self._flows(cells, mesh[1:], _GAUSS)
        self._collected = np.cumsum(payments) + np.append(0.0, np.cumsum(flows))
        """By time, all that has been received once its rules have applied."""
        held = float(self._collected[-1])
        stopped = np.append(0.0, self._collected[:-1] + flows)[:, None] + exercise_values
        best_anytime, search_error = self._best_time_to_stop(stopped[:, [_BEFORE, _AFTER]])
        best = float(np.max([best_anytime, stopped.max()]))

        self.value = float(np.maximum(held, best))
        self.stops_at_once = held < self.value <= stopped[0, _BEFORE]
        flow_error = float(np.abs(flows - self._flows(cells, mesh[1:], _LOWER_GAUSS)).sum())
        self.error = search_error + budget.QUADRATURE_SAFETY * flow_error
        self.size = (
            float(turnover.sum()) * (1 + np.count_nonzero(turnover) / budget.PAYMENTS_PER_ROUNDING)
            + budget.FLOW_ROUNDINGS * float(np.abs(flows).sum())
            + (abs(best) if best > -math.inf else 0.0)
        )

    def _regimes_on_arrival(self) -> Array:
        """By regime and time, 1 if a holder who never stops arrives there in that regime, and otherwise 0."""
        occupancy = np.zeros((len(self._timeline.regimes), len(self._mesh)))
        occupancy[self._timeline.initial] = 1.0
        for regime in reversed(range(len(occupancy))):  # A rule never leads to a later regime.
            on_leaving = np.zeros_like(occupancy)
            for dates in self._groups:
                shares: dict[int, Values] = {regime: 1.0}
                list(roll_forward(dates.applications, shares, _never_exercise))
                for reached, share in shares.items():
                    on_leaving[reached, dates.places] = share
            exits = np.flatnonzero(occupancy[regime] > on_leaving[regime])
            if len(exits):
                occupancy[:, exits[0] + 1 :] = on_leaving[:, exits[0], None]
        return occupancy

    def _apply_rules(self) -> tuple[Array, Array, Array]:
        """By time: the net payment, the sum of the payments' sizes, and what stopping brings there.

        The last has a column for each phase, and is −∞ where there is no right.
        """
        payments, turnover = np.zeros((2, len(self._mesh)))
        exercise_values = np.full((len(self._mesh), len(_PHASES)), -np.inf)
        for dates in self._groups:
            places = dates.places
            discount = self._path.discount(self._mesh[places])
            shares: dict[int, Values] = dict(enumerate(self._occupancy[:, places]))
            for rule, scenarios, _, share in roll_forward(dates.applications, shares, _never_exercise):
                if rule.is_right:
                    offered = shares[rule.regime]
                    value = np.where(offered, payments[places] + scenarios.amount(rule, offered) * discount, -np.inf)
                    cell = places, dates.phase_of(scenarios)
                    exercise_values[cell] = np.maximum(exercise_values[cell], value)
                elif np.any(share):
                    payment = share * scenarios.amount(rule, share) * discount
                    payments[places] += payment
                    turnover[places] += np.abs(payment)
        return payments, turnover, exercise_values

    def _in_cells(self, rules: tuple[Rule, ...], cells: Indices, times: Array) -> Iterator[tuple[Array, Values]]:
        """For each rule, the occupancy of its regime and its amount, at times that lie inside these cells."""
        for rule in rules:
            share = self._occupancy[rule.regime, cells + 1]
            amount = AtState(self._path.state(times, after=True)).amount(rule, share)
            yield share, share * amount * self._path.discount(times)

    def _flows(self, cells: Indices, ends: Array, gauss_rule: tuple[Array, Array]) -> Array:
        """The amounts per year, integrated from the start of each cell to a time in it."""
        total = np.zeros(len(cells))
        if self._timeline.flows:
            nodes, weights = gauss_rule
            half = 0.5 * (ends - self._mesh[cells])
            times = self._mesh[cells, None] + half[:, None] * (1 + nodes)
            for _, rates in self._in_cells(self._timeline.flows, cells[:, None], times):
                total += half * (np.asarray(rates) @ weights)
        return total

    def _value_of_stopping(self, times: Array) -> Array:
        """All that a holder gets who stops at a time inside a cell; −∞ where there is no right."""
        cells = np.searchsorted(self._mesh, times) - 1
        best = np.full(len(times), -np.inf)
        for share, amount in self._in_cells(self._timeline.rights, cells, times):
            best = np.maximum(best, np.where(share, amount, -np.inf))
        return self._collected[cells] + self._flows(cells, times, _GAUSS) + best

    def _best_time_to_stop(self, values: Array) -> tuple[float, float]:
        """The value of the best use of a right that holds at every moment, and the last gain in the search for it.

        `values` are those of stopping just before and just after each time. The search refines the highest few peaks.
        """
        times = self._mesh
        best, gain = float(values.max()), 0.0
        for _ in range(_REFINEMENTS if math.isfinite(best) else 0):
            is_peak = values > -np.inf
            is_peak[1:] &= values[1:] >= values[:-1]
            is_peak[:-1] &= values[:-1] >= values[1:]
            peaks = np.nonzero(is_peak)[0][np.argsort(-values[is_peak])[:_PEAKS]]
            low, high = times[np.maximum(peaks - 1, 0)], times[np.minimum(peaks + 1, len(times) - 1)]
            new_times = np.setdiff1d(np.linspace(low, high, _POINTS_PER_PEAK), times)
            new_values = self._value_of_stopping(new_times)
            places = np.searchsorted(times, new_times)
            times = np.insert(times, places, new_times)
            values = np.insert(values, places, new_values[:, None], axis=0)
            highest = float(values.max())
            best, gain = highest, highest - best
        return best, gain
