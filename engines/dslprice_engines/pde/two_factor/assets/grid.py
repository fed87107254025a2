"""One level of the grid hierarchy: a mesher's nodes and times at one factor, and each spot's terms on them."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.mesh import Mesh, graded_times
from dslprice_engines.pde.two_factor.assets.mesher import Mesher, Period, SpotMesh
from dslprice_engines.pde.two_factor.assets.smoothing import Smoothing
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.operator import spot_terms, with_local_variance

END = {-1: 0, 1: -1}
"""The outermost node in each direction."""


class Grid:
    """A mesher's cells and steps, each cut into `factor`, and the steps into a further `step_parts`.

    If `truncated`, every far end loses one of the mesher's cells, which shows the truncation error.
    """

    def __init__(self, mesher: Mesher, factor: int, truncated: bool, step_parts: int) -> None:
        self.mesher = mesher
        self.problem = mesher.problem
        self.factor = factor
        self.step_parts = step_parts
        self.terms: dict[tuple[Mesh, float, float], SpotTerms] = {}
        """Those of still meshes at a variance of 1, by rate and drift."""
        self.smoothings: dict[Hashable, Smoothing] = {}
        """The latest few, by nodes and kinks."""
        self._truncated = truncated
        self._nodes: dict[Mesh, Array] = {}

    def times(self, period: Period) -> Array:
        """A period's falling times. The first steps are as short as a cell's square, and so need no damping."""
        return graded_times(period.start, period.end, period.steps * self.step_parts * self.factor)

    def logs(self, layout: SpotMesh, axis: int) -> Array:
        """The x of a mesh's nodes at the end of its period."""
        factor = self.mesher.factor_on(axis, self.factor)
        if layout.mesh not in self._nodes:
            self._nodes[layout.mesh] = layout.mesh.nodes(factor)
        logs = self._nodes[layout.mesh]
        below, above = (factor if self._truncated and direction not in layout.barriers else 0 for direction in END)
        return logs[below : len(logs) - above]


class Axis:
    """One asset's nodes in one regime, through a period. Barriers are read at the `rule_times` of its steps."""

    def __init__(self, grid: Grid, period: Period, regime: int, axis: int, rule_times: Array) -> None:
        self.layout = layout = period.meshes[regime][axis]
        self.asset = asset = grid.problem.assets[axis]
        self.changes = layout.moves or asset.local is not None
        """Whether its terms can change from one step to the next."""
        self._grid = grid
        self._period = period.start, period.end
        rate, dividend_yield = asset.model.forward_rates(0.5 * (period.start + period.end))
        self._rate = 0.0 if axis else float(rate)
        self._carry = float(rate - dividend_yield)
        self._logs = grid.logs(layout, axis)
        self._levels = {side: grid.mesher.levels(rules, rule_times) for side, rules in layout.barriers.items()}

    def spots_at(self, step: int) -> Array:
        """The nodes after so many steps. They move with one barrier, and stretch between two."""
        spots = self.asset.spot * np.exp(self._logs)
        if self.layout.moves:
            moves = [np.log(levels[step] / levels[0]) for levels in self._levels.values()]
            spots *= np.exp(np.interp(self._logs, [self._logs[END[side]] for side in self._levels], moves))
        for side, levels in self._levels.items():
            spots[END[side]] = levels[step]
        return spots

    def terms(self, later: Array, earlier: Array, time: float, span: float) -> SpotTerms:
        """The asset's terms for a step of length `span` between two sets of nodes, whose middle is at this time."""
        grid, middle = self._grid, np.sqrt(later * earlier)
        key = (self.layout.mesh, self._rate, self._carry)
        if self.layout.moves:
            terms = spot_terms(middle, self._rate, self._carry - np.log(later / earlier) / span, grid.factor)
        elif key in grid.terms:
            terms = grid.terms[key]
        else:
            terms = grid.terms[key] = spot_terms(middle, self._rate, self._carry, grid.factor)
        for side in self._levels:  # There the values are given.
            terms.drift[:, END[side]] = terms.rate[END[side]] = 0.0
        return with_local_variance(terms, self.asset.variances(middle, time, self._period))
