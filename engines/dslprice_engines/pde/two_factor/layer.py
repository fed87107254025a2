"""One problem's passage backward through one period."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from dslprice.plugin import Clause, Costs, Declined, MayStop, State, Values, amount_of, evaluate, variables
from dslprice_engines.common.kinks import on_level
from dslprice_engines.numerics.stencils import interpolation
from dslprice_engines.pde.two_factor.axis import HAIR, NUDGE, Axis, Barrier
from dslprice_engines.pde.two_factor.differences import spot_terms
from dslprice_engines.pde.two_factor.layout import Period
from dslprice_engines.pde.two_factor.scheme import Scheme

if TYPE_CHECKING:
    from dslprice_engines.pde.two_factor.grid import Grid

_TIMELESS = frozenset({"S", "T", "r", "D"})


class Layer:
    """The values at the `index`-th of a period's falling `times`, with a row for each of `spots`."""

    values: np.ndarray
    scheme: Scheme

    def __init__(self, grid: Grid, axis: Axis, period: Period, times: np.ndarray, entered: Layer | None) -> None:
        """`entered` is the live layer, if this one waits for it."""
        self.grid, self.axis, self.times, self.entered, self.jumps = grid, axis, times, entered, period.jumps
        self.read_at = grid.layout.inside(times, period.start, period.end)
        self.barriers = {row: side for row, side in ((0, axis.lower), (-1, axis.upper)) if side}
        self.stops = () if entered else grid.contract.anytime(MayStop)
        self.costs = () if entered else grid.contract.anytime(Costs)
        self.index = 0
        self.logs = grid.nodes(axis)
        self.anchored = np.isin(self.logs, axis.mesh.anchors[1:-1])
        self._guides = self._guide_paths(period.tracked and not entered)
        self._still = not np.ptp(self._guides, axis=0).any()
        self._sliding = not self._still and axis.carry == 0
        self._stop_changes, self._cost_changes = self._changes(self.stops), self._changes(self.costs)
        self._rebates_change = bool(entered) or self._changes((*axis.lower, *axis.upper))
        self.spots = self._spots()
        self.stop: np.ndarray | None = None
        self._cost: Values = None
        self._terms: np.ndarray | None = None
        self._rebates: dict[int, np.ndarray] = {}

    @property
    def time(self) -> float:
        return float(self.read_at[self.index])

    def begin(self, values: np.ndarray, scheme: Scheme) -> None:
        """Take the values just before the period's closing date, and let the `anytime` clauses hold."""
        self.scheme, self.stop = scheme, self._stop_amount()
        self.values = np.ascontiguousarray(values if self.stop is None else np.maximum(values, self.stop))
        for row, value in self._barrier_values().items():
            self.values[row] = value

    def step(self, damped: bool) -> None:
        later, self.index = self.spots, self.index + 1
        span = float(self.times[self.index - 1] - self.times[self.index])
        if not self._still:
            self.spots = self._spots()
        middle = later if self._still else later * np.sqrt(self.spots / later)
        if self._terms is None or self._sliding:
            speeds = np.log(later / self.spots) / span if self._sliding else self.axis.carry
            self._terms = spot_terms(self.grid.model, middle, speeds, list(self.barriers), self.grid.multiple)
        if self.costs and (self._cost is None or self._cost_changes):
            amounts = [self._sides(cost, middle, self.time + 0.5 * span) for cost in self.costs]
            self._cost = sum(sum(sides) / len(sides) for sides in amounts)
        if self._stop_changes:
            self.stop = self._stop_amount()
        self.scheme.step(self.values, self._terms, span, self._barrier_values(), self._cost, self.stop, damped)

    def at(self, spots: np.ndarray, points: int = 4) -> np.ndarray:
        """The values now at any spots. A contract that finds itself on or past a knock-out has no time to stop."""
        nearest = np.clip(spots, self.spots[0], self.spots[-1])
        values = interpolation(self.spots, nearest, points).of(self.values)
        for row, inner, side in ((0, 1, -1), (-1, -2, 1)):
            beyond = side * (spots / self.spots[row] - 1) > -HAIR
            if not beyond.any():
                continue
            if row in self.barriers:
                values[beyond] = self._on_hit(self.barriers[row], spots[beyond])
            else:
                slope = (self.values[row] - self.values[inner]) / (self.spots[row] - self.spots[inner])
                values[beyond] += (spots - nearest)[beyond, None] * slope
        return values

    def _guide_paths(self, tracked: bool) -> np.ndarray:
        """By time, the rising x of the barriers and corners that nodes keep to; without any, of a point adrift."""
        layout = self.grid.layout
        paths = [layout.axes.edge(side, self.read_at) for side in self.barriers.values()]
        if tracked:
            corners = [layout.corners(self.axis, self.time)]
            for time in self.read_at[1:].tolist():
                found = layout.corners(self.axis, time)
                corners.append(found if len(found) == len(corners[0]) else corners[-1])
            paths[bool(self.axis.lower) : bool(self.axis.lower)] = np.transpose(corners)
        guides = np.transpose(paths or [self.axis.carry * (self.times - self.times[0])])
        if (np.diff(guides) <= 0).any():
            raise Declined("a barrier meets another level before expiry, which leaves no room for a grid between them")
        return guides

    def _spots(self) -> np.ndarray:
        shifts = np.interp(self.logs, self._guides[0], self._guides[self.index] - self._guides[0])
        return self.grid.model.S * np.exp(self.logs + shifts)

    def _changes(self, clauses: Sequence[Clause]) -> bool:
        return any(not self._still or not variables(clause.amount) <= _TIMELESS for clause in clauses)

    def _sides(self, clause: Clause, spots: np.ndarray, time: float) -> list[Values]:
        """The amount on the nodes; if it jumps on some, just below and just above them."""
        factors = (1 - NUDGE, 1 + NUDGE) if self.jumps else (1.0,)
        return [amount_of(clause, self.grid.state(spots * factor, time)) for factor in factors]

    def _stop_amount(self) -> np.ndarray | None:
        """On a jump the holder can get the greater side."""
        amounts = [amount for stop in self.stops for amount in self._sides(stop, self.spots, self.time)]
        return reduce(np.maximum, amounts) + np.zeros((len(self.spots), len(self.grid.variances))) if amounts else None

    def _barrier_values(self) -> dict[int, np.ndarray]:
        """A holder who may stop at any time does so just before a knock-out, if that pays more."""
        for row, side in self.barriers.items():
            if row not in self._rebates or self._rebates_change:
                self._rebates[row] = self._on_hit(side, self.spots[[row]])[0]
        if self.stop is None:
            return self._rebates
        return {row: np.maximum(rebate, self.stop[row]) for row, rebate in self._rebates.items()}

    def _on_hit(self, barriers: Sequence[Barrier], spots: np.ndarray) -> np.ndarray:
        """The value at spots on or past barriers. Of several knock-outs that a spot meets, the first written pays."""
        if self.entered:
            return self.entered.at(spots)
        now = State(self.grid.model, self.grid.contract.expiry, self.grid.model.S, self.time)
        for barrier in barriers:
            spots = on_level(spots, evaluate(barrier.level, now))
        state = self.grid.state(spots, self.time)
        past = np.array([b.direction * (state.spot - evaluate(b.level, state)) for b in barriers])
        first = np.argmax(past >= np.minimum(past.max(axis=0), 0.0) - HAIR * state.spot, axis=0)
        values = np.zeros((len(spots), len(self.grid.variances)))
        for k, barrier in enumerate(barriers):
            values = np.where(first == k, amount_of(barrier, state, first == k), values)
        return values
