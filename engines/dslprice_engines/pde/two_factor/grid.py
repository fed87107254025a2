"""Solve a contract backward in time on one grid.

A knock-in is two coupled problems: the live contract, and the one that waits for it, which takes the live one's
value at its barrier. Each is a `Layer` with nodes of its own.
"""

from __future__ import annotations

import numpy as np

from dslprice.plugin import Heston, Starts, State, Values, amount_of
from dslprice_engines.common.heston_options import HestonOptions
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.common.dated import before_date
from dslprice_engines.pde.two_factor.axis import NUDGE, Axis
from dslprice_engines.pde.two_factor.differences import variance_terms
from dslprice_engines.pde.two_factor.layer import Layer
from dslprice_engines.pde.two_factor.layout import Layout, Period
from dslprice_engines.pde.two_factor.scheme import Scheme

_GRADING = 1.5
"""Steps start short after a date. Squares would leave the last ones too long: they make most of the splitting error."""
_DAMPED_FROM = 8
"""Periods of fewer steps are not damped: a first-order step at each of many dates costs more than it saves."""
_LAST_CELL = 0.7
_TIE = 1e-13


class Watcher:
    """Is shown the solution as it is found."""

    monotone = False
    """Every step should be damped, for a watcher that minds ripples more than accuracy."""

    def moment(self, layers: list[Layer]) -> None:
        """Called at the start of every period and after every step."""

    def choice(self, layer: Layer, time: float, spots: np.ndarray, amount: np.ndarray, going_on: np.ndarray) -> None:
        """Called for each right to stop that the live contract has on a date."""


class Grid:
    """A layout at one `multiple`. The model may be a bumped one: the nodes stay those of the layout.

    Every far end loses `trim` cells, which shows whether the cut-off matters.
    """

    def __init__(
        self, layout: Layout, model: Heston, multiple: int, trim: int = 0, watcher: Watcher | None = None
    ) -> None:
        self.layout, self.contract, self.model = layout, layout.contract, model
        self.multiple, self.trim, self.watcher = multiple, trim, watcher or Watcher()
        variances = layout.variances(multiple)
        self.variances = variances[:-trim] if trim and variances[-1 - trim] > max(model.v0, model.theta) else variances
        self.column = int(np.argmin(np.abs(self.variances - model.v0)))
        """The column nearest to today's variance."""
        self._variance_terms = variance_terms(model, self.variances)
        self._options, self._option_error = HestonOptions(model, 0.0), 0.0
        self._nodes: dict[int, np.ndarray] = {}

    @property
    def option_error(self) -> float:
        """The greatest error so far in a `call(K)` or `put(K)`, as a share of the spot."""
        return max(self._option_error, self._options.error)

    def solve(self) -> list[Layer]:
        """Today's live layer, and the waiting one if any, short of today's dated clauses."""
        layers: list[Layer] = []
        for period, steps in zip(self.layout.periods[::-1], self.layout.steps[::-1], strict=True):
            times = graded_times(period.start, period.end, steps * self.multiple, _GRADING)
            later, layers = layers, [Layer(self, period.live, period, times, None)]
            if period.waiting:
                layers.append(Layer(self, period.waiting, period, times, layers[0]))
            for k, layer in enumerate(layers):
                layer.begin(
                    self._closing_values(layer, period, later), self._scheme(layer, later[k] if later else None)
                )
            self.watcher.moment(layers)
            for step in range(steps * self.multiple):
                for layer in layers:
                    layer.step(damped=self.watcher.monotone or (step == 0 and steps >= _DAMPED_FROM))
                self.watcher.moment(layers)
        return layers

    def state(self, spots: np.ndarray, time: float) -> State:
        """The state with a row for each spot and a column for each variance."""
        expiry, column = self.contract.expiry, spots[:, None]
        if self._options.time_left != expiry - time:
            self._options, self._option_error = HestonOptions(self.model, expiry - time), self.option_error
        return State(self.model, expiry, column, time, european=self._options.european(column, self.variances))

    def nodes(self, axis: Axis) -> np.ndarray:
        """The axis's x. A far end gets one more, long cell: over a short one the drift there would be unstable."""
        if id(axis.mesh) not in self._nodes:
            self._nodes[id(axis.mesh)] = axis.mesh.nodes(self.multiple)
        logs = self._nodes[id(axis.mesh)]
        if not axis.lower:
            logs = np.append(logs[self.trim] - _LAST_CELL, logs[self.trim :])
        if not axis.upper:
            logs = np.append(logs[: len(logs) - self.trim], logs[-1 - self.trim] + _LAST_CELL)
        return logs

    def _scheme(self, layer: Layer, later: Layer | None) -> Scheme:
        """Work arrays for a layer, which are those of the period after if they fit."""
        if later is None or len(later.spots) != len(layer.spots):
            return Scheme(len(layer.spots), self._variance_terms, _TIE * self.model.S)
        later.scheme.pressure.fill(0.0)
        return later.scheme

    def _closing_values(self, layer: Layer, period: Period, later: list[Layer]) -> np.ndarray:
        """A layer's values just before the date that closes its period. A node on a jump gets its sides' mean."""
        origin = np.repeat(np.arange(len(layer.spots)), 1 + layer.anchored)
        left = np.flatnonzero(origin[:-1] == origin[1:])
        spots = layer.spots[origin]
        spots[np.append(left, -1)] *= 1 - NUDGE
        spots[np.append(left + 1, 0)] *= 1 + NUDGE
        state, zero = self.state(spots, period.end), np.zeros((len(spots), len(self.variances)))

        def after(old: Layer) -> np.ndarray:
            return old.values[origin] if np.array_equal(old.spots, layer.spots) else old.at(spots)

        def choose(amount: Values, going_on: Values) -> np.ndarray:
            if not layer.entered:
                self.watcher.choice(layer, period.end, spots, amount, going_on)
            return _smoothed_maximum(spots, amount, going_on)

        waiting = None
        if layer.entered:
            never = next(clause for clause in self.contract.clauses if type(clause) is Starts)
            waiting = after(later[1]) if later else zero + amount_of(never, state)
        values = before_date(period.clauses, state, after(later[0]) if later else zero, waiting, choose)
        gaps = np.diff(spots)[:, None]
        share = gaps[left - 1] / (gaps[left - 1] + gaps[left + 1])
        values[left] = share * values[left] + (1 - share) * values[left + 1]
        return np.delete(values, left + 1, axis=0)


def _smoothed_maximum(spots: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The greater of two, corrected beside each crossing so that its integral does not depend on where that falls.

    Summing over nodes misses J·h²·B₂(s)/2 of a kink's integral, where the slope jumps by J at a share s of a cell of
    width h. Left alone, that changes erratically from one grid to the next and spoils extrapolation.
    """
    gain, result = first - second, np.maximum(first, second)
    rows, columns = np.nonzero(gain[:-1] * gain[1:] < 0)
    rise = gain[rows + 1, columns] - gain[rows, columns]
    share = -gain[rows, columns] / rise
    gaps = np.diff(spots)
    widths = 0.5 * (np.append(gaps, 0.0) + np.append(0.0, gaps))
    missed = np.abs(rise) * gaps[rows] * (1 / 12 - 0.5 * share * (1 - share))
    result[rows, columns] += missed * (1 - share) / widths[rows]
    result[rows + 1, columns] += missed * share / widths[rows + 1]
    return result
