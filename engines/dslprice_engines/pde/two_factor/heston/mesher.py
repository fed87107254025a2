"""Where a trade's nodes and time steps go. A mesher fixes that once, and a *factor* then refines it evenly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.mesh import Concentration, Mesh, density_integral, share_steps
from dslprice_engines.pde.two_factor.heston.domain import Domain
from dslprice_engines.pde.two_factor.heston.features import Features
from dslprice_engines.pde.two_factor.heston.problem import Problem
from dslprice_engines.pde.two_factor.heston.spot_mesher import CELL, SpotMesh, SpotMesher
from dslprice_engines.pde.two_factor.size import Size

_FEWEST_VARIANCE_CELLS = 8
_SLANT_WEIGHT = 5.0
"""Of the concentration at the usual variances, at |rho| = 1."""
# Work is counted in updates of one node.
_WORK_PER_STEP = 5000
_WORK_PER_VALUATION = 400_000
"""Of `call(K)` or `put(K)` on all the nodes."""
_EXERCISE_WORK = 1.5
"""Of early exercise, as a multiple of the time step's."""


class Period(NamedTuple):
    """The time between two dates, with its steps on the coarsest grid and a mesh for each reachable regime."""

    start: float
    end: float
    steps: int
    meshes: dict[int, SpotMesh]


class Mesher:
    """One trade's periods, and its nodes in the variance. Given a `focus`, still nodes gather there too."""

    def __init__(
        self, problem: Problem, domain: Domain, focus: Sequence[Concentration] = (), pinned: Size | None = None
    ) -> None:
        self.problem = problem
        self.domain = domain
        self.features = Features(problem, domain)
        self.in_spot = SpotMesher(self.features, focus, pinned.n if pinned else None)
        self.in_variance = VarianceMesher(problem, domain, pinned.nv if pinned else None)
        dates = problem.schedule.dates
        meshes = [self.in_spot.meshes(start, end) for start, end in pairwise(dates)]
        self.meshes = [mesh for by_regime in meshes for mesh in by_regime.values()]
        """Those in the spot, of all periods and regimes."""
        shares = sum(math.sqrt((end - start) / problem.expiry) for start, end in pairwise(dates))
        steps = share_steps(dates, pinned.m / shares if pinned else self._steps(), least=2)
        self.periods = list(map(Period, dates, dates[1:], steps, meshes))

    @property
    def reads_density(self) -> bool:
        """Whether some amount lies within a deviation, as a butterfly does, and so reads the spot's density itself."""
        gaps = (b - a for spot in self.meshes for a, b in pairwise(spot.mesh.anchors[1:-1]))
        return any(self.features.narrow.values()) or any(gap < self.problem.deviation for gap in gaps)

    def size(self, factor: int) -> Size:
        """Of the grid at this factor, with the most cells that any of its meshes has."""
        cells = max(spot.mesh.cells for spot in self.meshes)
        steps = sum(period.steps for period in self.periods)
        return Size(cells * factor, self.in_variance.cells(factor), steps * factor)

    def work(self, factor: int) -> float:
        """The cost of one solution, in updates of a node."""
        timeline = self.problem.timeline
        n, nv, m = self.size(factor)
        costs = [1 + _EXERCISE_WORK * len(obstacles.by_party) for obstacles in self.problem.obstacles]
        steps = factor * sum(period.steps * costs[regime] for period in self.periods for regime in period.meshes)
        work = steps * (n * nv + _WORK_PER_STEP)
        if self.problem.reads_options:
            valuations = m if any(regime.rules for regime in timeline.regimes) else len(self.periods)
            work += valuations * _WORK_PER_VALUATION
        return work

    def _steps(self) -> float:
        """The steps for a contract of one period, by an empirical rule.

        Errors in time extrapolate less well than those in the spot, so they are kept the smaller. They grow as the
        Feller condition fails, as the drift carries kinks past the nodes, with the rates, and with a free boundary,
        most of all near |rho| = 1.
        """
        problem = self.problem
        steps = 10 + 30 * problem.peakedness + min(2 * max(mesh.travel for mesh in self.meshes), 30)
        steps = max(steps, 10 * math.sqrt(min(problem.fastest_rate * problem.expiry, 50.0)))
        return (2 + 1.8 * problem.degeneracy) * steps if problem.timeline.rights else steps


class VarianceMesher:
    """Nodes that are even in the log of the variance, down to a scale that shrinks as paths linger near 0.

    At fourth order, cells that grow as the root of the factor give an error that falls as the others do. But a free
    boundary spoils that order, as does a kink near |rho| = 1: there, or if `cells` pins their number, the meshes are
    nested. Correlation slants such features across the variance, so its usual values then get more nodes.
    """

    def __init__(self, problem: Problem, domain: Domain, cells: int | None) -> None:
        least, most, v0 = domain.least_variance, domain.most_variance, problem.process.v0
        self._concentration = Concentration(least, max(0.3 * problem.peak_width**2 / problem.expiry, 1e-7 * most))
        concentrations = [self._concentration]
        may_stop = problem.contract.has_right_to_stop
        if may_stop or problem.degeneracy:
            usual, weight = max(v0, problem.deviation**2 / problem.expiry), _SLANT_WEIGHT * problem.process.rho**2
            # The second cancels the first's tail.
            concentrations += [Concentration(least, usual, weight), Concentration(least, 4 * usual, -weight)]
        self._integral = density_integral(concentrations, least, most)
        self._cells = round(max(self._integral / CELL, _FEWEST_VARIANCE_CELLS))
        self._nested = None
        if cells or may_stop or problem.degeneracy:
            # A free boundary spoils interpolation too, so today's variance gets a node, unless that crowds the end.
            anchors = [v0] if may_stop and v0 - least > 0.3 * self._concentration.width else []
            self._nested = Mesh(least, most, cells or self._cells, concentrations, anchors, exact=bool(cells))

    def cells(self, factor: int) -> int:
        return self._nested.cells * factor if self._nested else math.ceil(self._cells_in_domain(factor))

    def nodes(self, factor: int) -> Array:
        """The rising variances. The last may lie a little past the domain."""
        if self._nested:
            return self._nested.nodes(factor)
        cells = self._cells_in_domain(factor)
        uniform = self._integral / cells * np.arange(math.ceil(cells) + 1)
        return self._concentration.centre + self._concentration.width * np.sinh(uniform)

    def _cells_in_domain(self, factor: int) -> float:
        return 1.5 * self._cells * math.sqrt(factor)
