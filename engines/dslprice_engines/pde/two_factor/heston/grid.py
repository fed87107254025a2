"""One level of the grid hierarchy: a mesher's nodes and times at one factor."""

from __future__ import annotations

import numpy as np

from dslprice.plugin import Array, Declined, HasSquareRootVariance, Rule, State
from dslprice_engines.numerics.mesh import Mesh, graded_times
from dslprice_engines.pde.two_factor.heston.mesher import Mesher, Period
from dslprice_engines.pde.two_factor.heston.spot_mesher import SpotMesh

_GRADING = 1.5
"""Steps start short after a date. Squares would leave the last ones too long: they make most of the splitting error."""
_FAR_CELL = 0.7
"""A far end gets one more cell, this long in x: over a short one the drift there would be unstable."""


class Grid:
    """A mesher's cells and steps, each cut into `factor`, and the steps into a further `step_parts`.

    `model` may have a bumped rate: the nodes stay the mesher's. If `truncated`, every far end loses a cell, which
    shows the truncation error.
    """

    def __init__(
        self,
        mesher: Mesher,
        factor: int,
        model: HasSquareRootVariance | None = None,
        truncated: bool = False,
        step_parts: int = 1,
    ) -> None:
        self.mesher = mesher
        self.factor = factor
        self.step_parts = step_parts
        self.problem = mesher.problem.under(model or mesher.problem.model)
        process = self.problem.process
        self.variances = mesher.in_variance.nodes(factor)
        if truncated and self.variances[-2] > max(process.v0, process.theta):
            self.variances = self.variances[:-1]
        self.column = int(np.argmin(np.abs(self.variances - process.v0)))
        """The column nearest to today's variance."""
        self._truncated = truncated
        self._nodes: dict[Mesh, Array] = {}

    def state(self, spots: Array, time: float, before_dividend: bool = False) -> State:
        """The state at these spots and every variance."""
        return self.problem.state(time, spots[:, None], self.variances, before_dividend=before_dividend)

    def zeros(self, spots: Array) -> Array:
        """Values of 0 at these spots and every variance."""
        return np.zeros((len(spots), len(self.variances)))

    def logs(self, spot: SpotMesh) -> Array:
        """The x of a mesh's nodes at the end of its period."""
        if spot.mesh not in self._nodes:
            self._nodes[spot.mesh] = spot.mesh.nodes(self.factor)
        logs = self._nodes[spot.mesh]
        if -1 not in spot.barriers:
            logs = logs[1:] if self._truncated else logs
            logs = np.append(logs[0] - _FAR_CELL, logs)
        if 1 not in spot.barriers:
            logs = logs[:-1] if self._truncated else logs
            logs = np.append(logs, logs[-1] + _FAR_CELL)
        return logs


class MovingMesh:
    """One regime's nodes in the spot on a grid, at each of a period's falling `times`."""

    def __init__(self, grid: Grid, period: Period, regime: int) -> None:
        self.grid = grid
        self.period = period
        self.regime = regime
        self.layout = layout = period.meshes[regime]
        self.times = graded_times(period.start, period.end, period.steps * grid.step_parts * grid.factor, _GRADING)
        self.rule_times = np.asarray(grid.problem.schedule.within(self.times, period.start, period.end))
        """The times at which `anytime` rules are read."""
        self._logs = grid.logs(layout)
        self._closing_spots = grid.problem.model.S * np.exp(self._logs)
        self.on_kink = np.isin(self._logs, layout.mesh.anchors[1:-1])
        self._guides = self._guide_paths()
        self.is_still = not np.ptp(self._guides, axis=0).any()
        self.has_steady_speed = self.is_still or layout.speed != 0
        """Whether all nodes move alike at all times, so that the operator stays the same."""

    def spots_at(self, step: int) -> Array:
        """The nodes after so many steps. Between two guides they move as the line through the guides' moves does."""
        moves = self._guides[step] - self._guides[0]
        shifts = moves[0] if len(moves) == 1 else np.interp(self._logs, self._guides[0], moves)
        return self._closing_spots * np.exp(shifts)

    def sees_change_in(self, rule: Rule) -> bool:
        """Whether a rule's amount on the nodes can change with time."""
        return not self.is_still or rule in self.grid.problem.time_dependent

    def _guide_paths(self) -> Array:
        """A row for each time: the rising x of the barriers and kinks that nodes keep to, or else of a free point."""
        mesher, layout, times = self.grid.mesher, self.layout, self.rule_times
        paths = [mesher.problem.barrier_path(side, times, mesher.domain) for side in layout.barriers.values()]
        if layout.follows_kinks:
            kinks = mesher.in_spot.kink_paths(self.regime, layout.mesh, layout.barriers, times)
            for step in range(1, len(kinks)):
                if len(kinks[step]) != len(kinks[0]):  # One has come or gone between the mesher's samples.
                    kinks[step] = kinks[step - 1]
            first = 1 if -1 in layout.barriers else 0
            paths[first:first] = np.transpose(kinks)
        guides = np.transpose(paths or [layout.speed * (self.times - self.times[0])])
        if (np.diff(guides) <= 0).any():
            raise Declined("a barrier meets another level before expiry, which leaves no room for a grid between them")
        return guides
