"""Stopping boundaries and value profiles, along the line on which the variance is today's.

A boundary may lie far from the spots that a price needs. So these come from a wider grid of their own, which is crowded
where a first, coarse solution puts today's edges.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from dslprice.plugin import Costs, Estimate, Profile
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.numerics.stencils import interpolation
from dslprice_engines.pde.common.boundary_record import BoundaryRecord
from dslprice_engines.pde.common.dated import before_date
from dslprice_engines.pde.common.exercise_boundary import exercise_boundary
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.two_factor.grid import Grid, Watcher
from dslprice_engines.pde.two_factor.layer import Layer
from dslprice_engines.pde.two_factor.layout import Layout
from dslprice_engines.pde.two_factor.reach import deviation

_RANGE = math.log(100)
"""Edges are looked for within this distance of the spot, in logs."""
_WORK_LIMIT = 6e7
_TIMES = 48
_CELL_SHARE = 0.8
"""The error of an edge that depends on its place in the cell, in cells. This scheme does not correct for it."""
_NOISE = 1e-7
"""What the splitting and the options' transforms leave in the values, as a share of the spot."""
_PROFILES = (1.0, 0.75, 0.5, 0.25, 0.0)
"""The shares of the contract's life at which profiles are taken."""


def with_survey(estimate: Estimate, layout: Layout, boundary: bool, profiles: bool) -> Estimate:
    """The estimate with its boundary, its profiles or both."""
    contract, model, reach, width = layout.contract, layout.model, layout.reach, layout.axes.width
    reach = reach._replace(down=max(reach.down, _RANGE + 1), up=max(reach.up, _RANGE + 1))
    focus = [Concentration(0.0, 2 * width, 0.5)]
    first = _Survey(Layout(contract, model, reach, focus=focus), 2, stride=2)
    focus += [Concentration(math.log(spot / model.S), 0.3 * width) for spot in first.edges()[:4]]
    layout = Layout(contract, model, reach, focus=focus)
    finest = 8 if layout.work(8) <= _WORK_LIMIT else 4
    stride = max(round(layout.size(finest // 2).m / _TIMES), 1)
    survey = _Survey(layout, finest, 2 * stride)
    if boundary:
        coarse, middle = _Survey(layout, finest // 4, stride), _Survey(layout, finest // 2, stride)
        checked = exercise_boundary(coarse.found, middle.found, survey.found)
        notes = [f"the stopping boundary is the one at a variance of {survey.variance:.4g}, as today"]
        if checked.relative_errors[0.0] == math.inf:
            notes.append("today's stopping regions had not settled at the work limit")
        notes += ["the stopping boundary is the one that holds once the contract has started"] * survey.waits
        estimate = attrs.evolve(estimate, boundary=checked.points, notes=(*estimate.notes, *notes))
    return attrs.evolve(estimate, profiles=tuple(survey.profiles[::-1])) if profiles else estimate


class _Survey(Watcher):
    """One grid's profiles, and its stopping regions at every `stride`-th step."""

    def __init__(self, layout: Layout, multiple: int, stride: int) -> None:
        self.grid = grid = Grid(layout, layout.model, multiple, watcher=self)
        self.variance, self.waits = float(grid.variances[grid.column]), bool(layout.periods[0].waiting)
        self.monotone = any(period.jumps for period in layout.periods)
        has_costs = bool(layout.contract.anytime(Costs))
        self.found = BoundaryRecord(
            layout.model.S, _RANGE, has_flow=has_costs, noise=_NOISE, cell_share=_CELL_SHARE, jumps=layout.stop_jumps
        )
        self.profiles: list[Profile] = []
        self._due = [share * layout.contract.expiry for share in _PROFILES]
        self._stride, self._count = stride, 0
        self._spots = layout.model.S * np.exp(min(2.5 * layout.axes.width + 0.02, 1.0) * np.linspace(-1, 1, 201))
        live = grid.solve()[0]

        def choose(amount: np.ndarray, going_on: np.ndarray) -> np.ndarray:
            self.choice(live, 0.0, live.spots, amount, going_on)
            return np.maximum(amount, going_on)

        before_date(layout.today, grid.state(live.spots, 0.0), live.values, None, choose)

    def moment(self, layers: list[Layer]) -> None:
        live, column = layers[0], self.grid.column
        time = float(live.times[live.index])
        if live.index:
            self._count += 1
        if self._due and time <= self._due[0]:
            self._due = [due for due in self._due if due < time]
            self.profiles.append(self._profile(layers[-1], time))
        if live.stop is not None and live.index and (self._count % self._stride == 0 or time == 0):
            values, stop, pressure = live.values[:, column], live.stop[:, column], live.scheme.pressure[:, column]
            bounded = (0 in live.barriers, -1 in live.barriers)
            spread = deviation(self.grid.model, 0.0, float(live.times[0]) - time)
            self.found.add_step(Slice(time, live.spots, values, stop, pressure, bounded), spread)

    def choice(self, layer: Layer, time: float, spots: np.ndarray, amount: np.ndarray, going_on: np.ndarray) -> None:
        choice = Choice(amount[:, self.grid.column], going_on[:, self.grid.column])
        barriers = (spots[0] if 0 in layer.barriers else 0.0, spots[-1] if -1 in layer.barriers else math.inf)
        self.found.add_date(time, spots, choice, barriers, time < self.grid.contract.expiry and not layer.stops)

    def edges(self) -> list[float]:
        """The earliest edges."""
        return next(filter(None, map(self.found.edges, self.found.times)), [])

    def _profile(self, layer: Layer, time: float) -> Profile:
        grid, spots = self.grid, self._spots
        values = layer.at(spots, points=4 if layer.index else 2)
        state = grid.state(spots, layer.time)
        if time == 0 and not self.waits:
            values = before_date(grid.layout.today, state, values, None)
        today = interpolation(grid.variances, np.array([grid.model.v0]), 4)
        stop = None
        if layer.stops:
            stop = tuple(today.of(before_date(layer.stops, state, np.full(values.shape, -np.inf), None).T)[0].tolist())
        return Profile(time, tuple(spots.tolist()), tuple(today.of(values.T)[0].tolist()), stop)
