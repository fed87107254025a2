"""Choose the nodes and steps, once for a trade: every level of refinement then divides the same cells and steps."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Declined
from dslprice_engines.common.kinks import SAME_SPOT, Kink
from dslprice_engines.numerics.mesh import Mesh, density, density_integral
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.concentrations import MOST_KINKS, Concentrator, CustomMesh
from dslprice_engines.pde.one_factor.domain import DEVIATIONS, NARROWEST, Domain, boundary_layer_width
from dslprice_engines.pde.one_factor.features import anytime_features, dated_features, volatility_features
from dslprice_engines.pde.one_factor.kink_paths import KinkPath, find_kink_paths
from dslprice_engines.pde.one_factor.known_kinks import date_kinks, rule_kinks
from dslprice_engines.pde.one_factor.moving_mesh import MeshMotion, choose_motion, split_at_remeshing

# The counts are those of the coarsest grid.
_CELLS_PER_UNIT = 2.2
"""For each unit of the concentrations' integrated density."""
_FEWEST_CELLS = 12
_MOST_CELLS = 400
"""Besides those that narrow features need."""
_STEPS = 10
"""For a contract with no dates."""
_STEPS_PER_GROWTH = 4
"""For each factor of e by which the forward or the discount factor changes."""
_MOST_GROWTH_STEPS = 400.0
_CLOSEST_ANCHORS = 0.3
"""In cells. A kink that is closer to another anchor is smoothed, and gets no node."""
_SPAN_MARGIN = 0.01
_CLEAR = 10
"""A kink this many least deviations from the spot's path is outside the domain."""
_SAME_LOG = 1e-12


class SpotMesh:
    """One regime's nodes from one remeshing to the next. `mesh` is where they are, in logs, on the last date."""

    def __init__(self, mesh: Mesh, motion: MeshMotion, jumps: Sequence[int], zero_below: float) -> None:
        self.mesh = mesh
        self.motion = motion
        self.jumps = jumps
        """The nodes of the coarsest grid at which the obstacle, the source or the volatility jumps."""
        self._zero_below = math.inf if zero_below and not motion.on_barrier[0] else zero_below
        self._logs: dict[int, Array] = {}
        self._spots: dict[int, Array] = {}

    def spots(self, space_factor: int, start: float, times: Array) -> Array:
        """A row of nodes for each of these times in the period from `start`, or one row if they stand still."""
        if space_factor not in self._logs:
            finer = self._logs.get(2 * space_factor)
            self._logs[space_factor] = self.mesh.nodes(space_factor) if finer is None else finer[::2]
            self._spots[space_factor] = self._down_to_zero(np.exp(self._logs[space_factor])[None])
        logs, spots, motion = self._logs[space_factor], self._spots[space_factor], self.motion
        if motion.knots_at is None:
            return spots
        knots = [(knot + np.zeros(times.size))[:, None] for knot in motion.knots_at(start, times)]
        if motion.follows_forward:
            spots = np.exp(knots[0] - logs[0]) * spots
        else:
            hat_functions = (np.interp(logs, motion.knots, unit) for unit in np.eye(len(knots)))
            spots = np.exp(sum(knot * hat for knot, hat in zip(knots, hat_functions, strict=True)))
        return self._down_to_zero(spots)

    def _down_to_zero(self, spots: Array) -> Array:
        """Put the lowest node at 0, if the spot can be absorbed there."""
        if self._zero_below:
            spots[spots[:, 0] < self._zero_below, 0] = 0.0
        return spots


class Period(NamedTuple):
    """The time from one date to the next."""

    start: float
    end: float
    steps: int
    meshes: dict[int, SpotMesh]
    """By each regime in which the contract can be, in order. Regimes that are alike share a mesh."""
    is_drift_dominated: bool
    """Whether drift outruns diffusion across nodes that do not follow it, so that only a monotone scheme is safe."""


class NarrowGap(NamedTuple):
    """A gap between a barrier and a kink or jump, so narrow that coarse grids all agree on leaving it out."""

    cells: float
    """Its width in cells of the coarsest grid."""
    worth: float
    """At most, as a share of the price's size."""
    distance: float
    """The spot's from the barrier in deviations, up to 1. The worth falls in proportion, but not its slope."""
    date: float


class Mesher:
    """A trade's periods, with the meshes and steps of the coarsest grid. `cells` and `steps` pin their numbers."""

    time_grading = 2
    """The power of k at which the k-th step from a date ends."""

    def __init__(
        self, domain: Domain, custom: CustomMesh | None = None, cells: int | None = None, steps: int | None = None
    ) -> None:
        self.domain = domain
        self.problem = problem = domain.problem
        self._custom = custom
        self._pinned_cells = cells
        low, high = domain.bounds(problem.schedule.dates)
        dividends = sum(problem.schedule.dividends.values())
        self.span = (math.exp(low - _SPAN_MARGIN), math.exp(high + _SPAN_MARGIN) + dividends)
        """The spots among which kinks are sought."""
        self.kinks = {date: date_kinks(problem, date, self.span) for date in problem.schedule.dates[1:]}
        self._paths, has_erratic_kinks = find_kink_paths(problem, self.span)
        self.resolution_error = self._narrow_domain()
        """The share of the price's size that can hide in a kink at the spot, sharper than nodes can be close."""
        shared = volatility_features(domain, self.span)
        self._anytime_features = [anytime_features(domain, regime, self.span) + shared for regime in problem.regimes]
        for regime, features in enumerate(self._anytime_features):
            self._paths += [KinkPath(regime, False, (feature.centre,), 0.0, problem.horizon) for feature in features]
        self._is_degenerate = domain.is_degenerate(has_features=bool(self._paths) or has_erratic_kinks)
        dates_by_mesh = split_at_remeshing(domain, self._paths, may_follow_forward=custom is None)
        self._dated_features = dated_features(domain, self.kinks, self.span)
        self._gaps: list[NarrowGap] = []
        self.periods = [period for dates in dates_by_mesh for period in self._periods(dates)]
        if steps is not None:
            self._pin_steps(steps)
        meshes = [mesh for period in self.periods for mesh in period.meshes.values()]
        self.cells = max(mesh.mesh.cells for mesh in meshes)
        self.steps = sum(period.steps for period in self.periods)
        loses_kinks = has_erratic_kinks or any(mesh.motion.loses_kinks for mesh in meshes)
        self.is_first_order = loses_kinks or any(period.is_drift_dominated for period in self.periods)
        self.is_first_order |= domain.lowers_order(self.kinks, self.span) or self._obstacles_lower_order()

    def unresolved_gaps(self, space_factor: int) -> list[NarrowGap]:
        """The gaps that hold fewer than two cells."""
        return [gap for gap in self._gaps if gap.cells * space_factor < 2]

    def _obstacles_lower_order(self) -> bool:
        """Whether the holder's obstacle can meet the issuer's where no node can hold the value.

        It can if both jump at one spot, as the value may then jump too, and if one reads an earlier regime's value.
        """
        obstacles = self.problem.obstacles
        two_sided = {regime for regime, some in enumerate(obstacles) if len(some.by_party) > 1}
        paths = (path for path in self._paths if path.jump and path.regime in two_sided)
        jumps = [(path.regime, path.end, round(float(path.at(path.end)) / SAME_SPOT)) for path in paths]
        return len(set(jumps)) < len(jumps) or (bool(two_sided) and any(some.later_values for some in obstacles))

    def _narrow_domain(self) -> float:
        """With next to no volatility, narrow the domain until it holds no kink that the spot cannot come to.

        Returns the resolution error.
        """
        problem, domain = self.problem, self.domain
        if domain.deviation(problem.horizon) > _CLEAR * domain.least_deviation:
            domain.least_deviation = NARROWEST
            return 0.0
        for start, end in pairwise(problem.schedule.dates):
            for time in (start, end):
                kinks = [*self.kinks.get(time, ()), *(Kink(level, jump=True) for level in problem.barrier_levels(time))]
                kinks += [kink for rule in problem.all_obstacles for kink in rule_kinks(problem, rule, time, self.span)]
                places = [(math.log(spot), jump) for spot, jump in kinks]
                places += [(float(path.at(time)), path.jump) for path in self._paths]
                blurred_over = domain.deviation(end)
                if time == 0:
                    blurred_over = min(blurred_over, boundary_layer_width(problem.coefficients(0.0)))
                for x, jump in places:
                    distance = abs(x - domain.forward(start, time))
                    if jump and max(distance, blurred_over) < _CLEAR * NARROWEST:
                        raise Declined(
                            "with no volatility and the spot's path right on a jump, rounding decides the price"
                        )
                    domain.least_deviation = min(domain.least_deviation, max(distance / _CLEAR, NARROWEST))
        return error_budget.UNRESOLVED_KINK * NARROWEST if domain.least_deviation == NARROWEST else 0.0

    def _periods(self, dates: list[float]) -> list[Period]:
        """The periods between dates that share their meshes."""
        regimes_after = self.problem.regimes_after
        shared: dict[Hashable, SpotMesh] = {}
        meshes = {}
        for regime in sorted({regime for start in dates[:-1] for regime in regimes_after(start)}):
            if (kind := self._kind_of(regime) if self.problem.timeline.reachable else regime) not in shared:
                shared[kind] = self._mesh(regime, dates)
            meshes[regime] = shared[kind]
        follows_forward = all(mesh.motion.follows_forward for mesh in shared.values())
        return [
            Period(
                start,
                end,
                self._steps(start, end, dates[0], follows_forward),
                {regime: meshes[regime] for regime in regimes_after(start)},
                is_drift_dominated=self._is_degenerate
                or (not follows_forward and self.domain.is_drift_dominated(start, end)),
            )
            for start, end in pairwise(dates)
        ]

    def _kind_of(self, regime: int) -> Hashable:
        """All of a regime that its mesh depends on."""
        problem = self.problem
        rules = tuple((r.trigger, r.amount, r.condition, r.chooser) for r in problem.timeline.regimes[regime].rules)
        paths = tuple(path._replace(regime=0) for path in self._paths if path.regime == regime)
        return rules, paths, frozenset(problem.entries.get(regime, ())), regime in problem.transient

    def _mesh(self, regime: int, dates: list[float]) -> SpotMesh:
        """One regime's mesh, with a node on each inherited kink and, where there is room, on the last date's kinks."""
        custom, closing = self._custom, self.problem.schedule.just_before(dates[-1])
        motion = choose_motion(self.domain, self._paths, regime, dates, custom.follows_forward if custom else None)
        low, high = motion.knots[0], motion.knots[-1]
        concentrator = Concentrator(self.domain, self.kinks, regime, dates, motion)
        narrow = concentrator.narrow(self._dated_features, self._anytime_features[regime])
        concentrations = concentrator.broad(custom) + narrow
        integral = density_integral(concentrations, low, high)
        most_cells = _MOST_CELLS + round(_CELLS_PER_UNIT * density_integral(narrow, low, high))
        cells = self._pinned_cells or min(max(round(_CELLS_PER_UNIT * integral), _FEWEST_CELLS), most_cells)

        anchors: list[float] = []
        for x in (float(kink.at(closing)) for kink in motion.kinks):
            if all(abs(x - other) > SAME_SPOT for other in anchors):
                anchors.append(x)
        wanted = [kink.spot for kink in self.kinks.get(dates[-1], ())]
        if motion.knots_at is None:  # Another regime reads this one's values on its barriers.
            wanted += self.problem.barrier_levels(closing, into=regime)
        for x in map(math.log, wanted[:MOST_KINKS]):
            cell = integral / cells / density(concentrations, x)
            if all(abs(x - other) > _CLOSEST_ANCHORS * cell for other in (low, high, *anchors)):
                anchors.append(x)
            else:
                self._note_gaps(regime, dates[-1], x, cell)
        mesh = Mesh(low, high, cells, concentrations, anchors, exact=self._pinned_cells is not None)
        jumps = [float(kink.at(closing)) for kink in motion.kinks if kink.jump]
        nodes = zip(mesh.anchors, mesh.indices, strict=True)
        on_jumps = [i for x, i in nodes if any(abs(x - jump) <= SAME_SPOT for jump in jumps)]
        return SpotMesh(mesh, motion, on_jumps, self.domain.zero_by(dates[-1]))

    def _note_gaps(self, regime: int, date: float, x: float, cell: float) -> None:
        """Record a date's kink at x if it is within a cell of a barrier.

        The density rises linearly from a barrier, so a gap's probability goes with the square of its width.
        """
        problem, domain = self.problem, self.domain
        deviation = domain.scale(date)
        jump = any(kink.jump and abs(math.log(kink.spot) - x) < _SAME_LOG for kink in self.kinks.get(date, ()))
        for direction in DIRECTIONS:
            level = float(problem.barrier(regime, direction, problem.schedule.just_before(date)))
            if 0 < level < math.inf and _SAME_LOG < (width := direction * (math.log(level) - x)) < cell:
                distance = min((abs(math.log(level) - domain.centre) + domain.half_width) / deviation, 1.0)
                worth = (width / deviation) ** 2 * (1.0 if jump else width)
                self._gaps.append(NarrowGap(width / cell, worth, distance, date))

    def _steps(self, start: float, end: float, first_date: float, follows_forward: bool) -> int:
        """A period's steps. A date's kink is seen through the variance accrued by then, so later periods need fewer."""
        problem, length = self.problem, end - start
        steps = _STEPS * math.sqrt(length / (end - first_date))
        if problem.numeraire:  # A reset forgets that variance, and each that can be made at any time adds its error.
            resets = sum(1 for right in problem.timeline.rights if right.changes)
            steps = _STEPS * min(max(resets / 3, 1.0) ** 0.2, 2.0)
        if not follows_forward:  # The drift carries fronts across the nodes.
            steps *= 1 + 0.25 * min(self.domain.travel([start, end]), 2 * DEVIATIONS)
        elif problem.timeline.rights:  # Paths stop at nearly the same time, which the steps must find.
            steps *= 1 + min(0.1 * self.domain.travel([start, end]), 10.0)
        growth_rate = abs(self.domain.segment(start).drift)
        if problem.obstacles_and_flows:  # Without them discounting is exact.
            growth_rate = max(growth_rate, abs(problem.coefficients(start).rate))
        return max(round(max(steps, min(_STEPS_PER_GROWTH * growth_rate * length, _MOST_GROWTH_STEPS))), 2)

    def _pin_steps(self, steps: int) -> None:
        """Share a given number of steps among the periods, at least one to each."""
        totals = np.cumsum([0, *(period.steps for period in self.periods)])
        counts = 1 + np.diff(np.round(totals * max(steps - len(self.periods), 0) / totals[-1]))
        self.periods = [period._replace(steps=int(n)) for period, n in zip(self.periods, counts, strict=True)]
