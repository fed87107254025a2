"""Refine the grid until the bound meets the tolerance, and make the estimate."""

from __future__ import annotations

import math
from functools import cached_property, partial
from itertools import pairwise

import attrs
import numpy as np

from dslprice.plugin import (
    ISSUER_RIGHTS,
    Binary,
    Contract,
    Declined,
    Estimate,
    Request,
    Rule,
    Term,
    variables,
)
from dslprice_engines.numerics.refinement import Bounded, Level, Order, Refined, extrapolate, refine
from dslprice_engines.pde.common.exercise_boundary import regime_notes
from dslprice_engines.pde.common.features import narrow_width
from dslprice_engines.pde.common.greeks import with_greeks
from dslprice_engines.pde.common.pinned import on_pinned_grid, without_overshoot
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.boundary_grid import ACCEPTABLE, refined_boundary
from dslprice_engines.pde.one_factor.domain import ESCAPE_PROBABILITY, band_of
from dslprice_engines.pde.one_factor.greeks import Greeks
from dslprice_engines.pde.one_factor.hierarchy import WORK_LIMIT, Hierarchy
from dslprice_engines.pde.one_factor.local_domain import domain_of
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.profiles import profiles
from dslprice_engines.pde.one_factor.readout import Readout, read_out
from dslprice_engines.pde.one_factor.sampling_error import sampling_error
from dslprice_engines.pde.one_factor.settings import MOST_CELLS, THETAS
from dslprice_engines.pde.one_factor.solution import LEAST_LEVELS, Method, Solution, SorSettings
from dslprice_engines.pde.one_factor.time_scheme import BDF2, TimeScheme
from dslprice_engines.pde.one_factor.uniform_mesher import Ends
from dslprice_engines.pde.one_factor.volatility import OneFactorModel

_SWEEPS = 20_000
"""The most in one step, unless the user says otherwise."""
_SOR_SHARE = 0.001
"""The share of the tolerance that projected SOR's residuals may take."""
_LARGEST_ALLOWANCE = 1e-9
_OTHER_CHOICES = ISSUER_RIGHTS | {Term.MAY_SET_ANYTIME, Term.MAY_SET_ON_DATES}
"""Without these, the holder who stops at once gets an exact amount, below which the price cannot be."""


class Pricer:
    """Prices one contract at any spot in a band."""

    def __init__(self, contract: Contract, model: OneFactorModel, request: Request, uses_sor: bool) -> None:
        self._problem = Problem(contract, model)
        self._domain = domain_of(self._problem, band_of(self._problem.timeline, model))
        self._method = method_of(request, model.S, uses_sor)
        if sor := self._method.sor:  # Residuals scale with the values, which large amounts put above the spot.
            allowance = sor.allowance * max(math.exp(-self._domain.amount_scale), 1e-3)
            self._method = self._method._replace(sor=sor._replace(allowance=allowance))
        cells, steps = request.settings.get("n"), request.settings.get("m")
        is_pinned = cells is not None or steps is not None
        self._hierarchy = Hierarchy(self._domain, Method() if is_pinned else self._method)
        """The grids that are refined. A pinned grid is measured against `fd`'s own."""
        ends = Ends(*map(request.settings.get, Ends._fields))
        self._pinned = self._pinned_hierarchy(cells, steps, ends if any(ends) else None) if is_pinned else None

    def estimate(self, spot: float, request: Request) -> Estimate:
        """The price at a spot in the band, with all that the request asks for."""
        refined, readout = self._refine(spot, request.tol)
        if self._pinned is None:
            solution = self._hierarchy.solution(len(refined.levels) - 1)
            is_exact = readout.exercised is not None and self._problem.contract.terms.isdisjoint(_OTHER_CHOICES)
            price, error = without_overshoot(refined, is_exact, request.tol)
            rows = refined.rows
            if self._may_oscillate():
                contract, model = self._problem.contract, self._problem.model
                damped, _ = Pricer(contract, model, Request(request.tol), uses_sor=False)._refine(spot, request.tol)
                error = max(error, abs(price - damped.price) + damped.error)
        else:
            truth = Bounded(refined.price, refined.error)
            price, error, _, rows = on_pinned_grid(partial(self._pinned_level, spot), truth)
            solution = self._pinned_solution
            readout = read_out(self._problem, solution, spot)
        if not math.isfinite(price + error):
            raise Declined("the solution overflowed: the amounts grow too fast with the spot")
        details, notes = _remarks(self._method, solution)
        if readout.exercised:
            notes.append(self._advice(readout.exercised))
        convergence = rows if request.convergence else ()
        estimate = Estimate("numerical", price, error, details, tuple(notes), convergence=convergence)
        if request.greeks:
            greeks = Greeks(self._hierarchy, len(refined.levels), spot)
            unseen = refined.levels[-1].irreducible_error + self._sampling_error(len(refined.levels) - 1)
            estimate = with_greeks(estimate, greeks.all(unseen))
        return self._with_boundary_and_profiles(estimate, spot, request)

    def _may_oscillate(self) -> bool:
        """Whether a scheme that does not damp meets an obstacle's kink, which turns its ripples into a lasting bias."""
        periods = self._hierarchy.mesher.periods if self._hierarchy.mesher else []
        has_kinks = any(mesh.motion.kinks for period in periods for mesh in period.meshes.values())
        return self._method.scheme.theta < 1 and bool(self._problem.all_obstacles) and has_kinks

    def _advice(self, right: Rule) -> str:
        """The note for a right or an obstacle that is best exercised today."""
        only_stops = right.chooser == "issuer" or (right.target is None and not self._problem.reads_regimes(right))
        return f"the {right.chooser} does best to {'stop' if only_stops else 'exercise'} at once"

    def _refine(self, spot: float, tol: float) -> tuple[Refined, Readout]:
        """The extrapolated price, and the finest grid's readout."""
        readouts: list[Readout] = []

        def solve(level: int) -> Level:
            readouts.append(read_out(self._problem, self._hierarchy.solution(level), spot))
            return self._level(level, spot, readouts)

        extrapolation = partial(extrapolate, order=self._order)
        return refine(solve, self._hierarchy.levels(), tol, extrapolation, LEAST_LEVELS), readouts[-1]

    @cached_property
    def _order(self) -> Order:
        """How regularly this trade's error falls."""
        problem, mesher, rights = self._problem, self._hierarchy.mesher, self._problem.timeline.rights
        periods = mesher.periods if mesher else []
        if any(part and part.is_first_order for part in (mesher, self._hierarchy.perpetual)):
            return error_budget.FIRST_ORDER
        if not rights:
            jumps = any(rule.is_right and _compares_spot(rule) for rule in problem.timeline.rules())
            return error_budget.BESIDE_JUMP if jumps or self._has_narrow_range() else error_budget.SMOOTH
        meshes = (period.meshes.get(right.regime) for period in periods for right in rights)
        if any(mesh and mesh.motion.follows_forward for mesh in meshes):
            return error_budget.BOUNDARY_ACROSS_MOVING_MESH
        if problem.obstacle_is_option:
            return error_budget.RISING_OBSTACLE if problem.reads_options else error_budget.SOLVED_RISING_OBSTACLE
        if mesher is None:
            return error_budget.FREE_BOUNDARY
        near = error_budget.NEAR_KINK * self._domain.deviation(problem.horizon)
        if any(abs(math.log(kink.spot) - self._domain.centre) < near for kink in mesher.kinks[problem.horizon]):
            return error_budget.FREE_BOUNDARY
        return error_budget.COARSE_FREE_BOUNDARY

    def _has_narrow_range(self) -> bool:
        """Whether a date's rules jump twice within a cell or so, as a payment in a narrow range of spots does."""
        for date, kinks in self._hierarchy.mesher.kinks.items() if self._hierarchy.mesher else ():
            jumps = sorted({math.log(kink.spot) for kink in kinks if kink.jump})
            if any(above - below < narrow_width(self._domain.deviation(date)) for below, above in pairwise(jumps)):
                return True
        return False

    def _level(self, level: int, spot: float, readouts: list[Readout]) -> Level:
        """A level's price, with the parts of its bound that comparing grids does not show."""
        hierarchy, mesher = self._hierarchy, self._hierarchy.mesher
        solution, readout = hierarchy.solution(level), readouts[level]
        size = spot + abs(readout.price)
        shares = ESCAPE_PROBABILITY + error_budget.ROUNDING * (solution.cells + solution.steps)
        shares += self._problem.options.error + (mesher.resolution_error if mesher else 0.0)
        if self._problem.volatility.formulas:
            narrowness = max(
                float((today.spots[1:] / np.diff(today.spots)).sum()) for today in solution.slices.values()
            )
            shares += (
                error_budget.NARROW_CELL_ROUNDING * narrowness * min(self._domain.scale(self._problem.expiry), 1.0)
            )
        residual = solution.solver.residual * (spot + size if hierarchy.method.sor else 1.0)
        gaps = mesher.unresolved_gaps(2**level) if mesher else []
        in_gaps = size * sum(gap.worth * gap.distance for gap in gaps)
        truncation_error = solution.truncation_error + self._domain.truncation_error(size)
        alignment_error = readout.alignment_error + solution.alignment_error + in_gaps
        return Level(
            readout.price,
            2**level,
            solution.size,
            irreducible_error=shares * size + truncation_error + error_budget.RESIDUAL_GROWTH * residual,
            alignment_error=alignment_error + self._sampling_error(level),
            least_richardson_error=self._time_error_left(level, spot, readouts[0].price),
        )

    def _sampling_error(self, level: int) -> float:
        """That of a local volatility, on the levels on which a bound can rest."""
        hierarchy, mesher = self._hierarchy, self._hierarchy.mesher
        if mesher is None or level + 1 < LEAST_LEVELS:
            return 0.0
        return sampling_error(mesher, hierarchy.solution(level), 2**level, hierarchy.time_factor(level))

    def _time_error_left(self, level: int, spot: float, coarsest_price: float) -> float:
        """With a free boundary the steps' error has a part in h²·log h, which extrapolation leaves.

        Comparing grids misses it when the cells' error cancels the steps', so the steps' own is measured.
        """
        if level + 1 < LEAST_LEVELS or not self._problem.timeline.rights:
            return 0.0
        if (halved := self._hierarchy.with_halved_steps) is None:
            return 0.0
        # At second order, halving the steps removes 3/4 of their error.
        coarsest_error = abs(coarsest_price - read_out(self._problem, halved, spot).price) * (4 / 3)
        return math.ldexp(error_budget.TIME_ERROR_LEFT * coarsest_error, -2 * level)

    def _pinned_hierarchy(self, cells: int | None, steps: int | None, ends: Ends | None) -> Hierarchy:
        """The one grid that the settings ask for, as a level 0. A size left out keeps the engine's own proportion."""
        mesher, method = self._hierarchy.mesher, self._method
        is_complete = cells is not None and steps is not None
        steps_per_cell = mesher.steps / mesher.cells if mesher else 1.0
        if cells is None:
            assert steps is not None
            cells = max(round(steps / steps_per_cell), 16)
            if mesher and method.scheme.is_conditionally_stable:  # Cells can grow only as the root of the steps.
                stable_steps = mesher.steps * Hierarchy(self._domain, method).time_factor(0)
                cells = max(int(0.9 * mesher.cells * math.sqrt(steps / stable_steps)), 8)
        elif steps is None and not method.scheme.is_conditionally_stable:
            steps = max(round(cells * steps_per_cell), 1)
        pinned = Hierarchy(self._domain, method, cells=min(cells, MOST_CELLS), steps=steps, ends=ends)
        if not is_complete and pinned.work(0) > WORK_LIMIT / (8 if method.sor else 1):
            raise Declined("a grid in proportion to that size would be too large: give both n and m")
        return pinned

    @cached_property
    def _pinned_solution(self) -> Solution:
        assert self._pinned is not None
        return self._pinned.solve(0, self._problem)

    def _pinned_level(self, spot: float) -> Level:
        solution = self._pinned_solution
        return Level(read_out(self._problem, solution, spot).price, solution.cells, solution.size)

    def _with_boundary_and_profiles(self, estimate: Estimate, spot: float, request: Request) -> Estimate:
        wants_boundary = request.boundary and self._problem.contract.has_right_to_stop
        if not (wants_boundary or request.profiles):
            return estimate
        least_level = 3 if request.profiles else 2
        found = refined_boundary(self._problem, spot, self._hierarchy.method.sor, least_level)
        if wants_boundary:
            notes = list(estimate.notes)
            if found.error_today > ACCEPTABLE:
                size = f"{found.error_today:.1%}" if found.error_today < 1 else "a wide margin"
                notes.append(f"the stopping boundary had not settled at the work limit: it may be off by {size}")
            notes += regime_notes(self._problem.timeline)
            if numeraire := self._problem.numeraire:
                notes.append(f"the boundary moves in proportion to {numeraire.kept.name}")
            estimate = attrs.evolve(estimate, boundary=found.points, notes=tuple(notes))
        return attrs.evolve(estimate, profiles=profiles(found.grid)) if request.profiles else estimate


def _compares_spot(rule: Rule) -> bool:
    nodes = (node for expr in rule.expressions for node in expr.walk())
    return any(type(node) is Binary and node.is_comparison and "S" in variables(node) for node in nodes)


def method_of(request: Request, spot: float, uses_sor: bool) -> Method:
    """The scheme and the solver that a request asks for."""
    settings = request.settings
    theta = settings.get("theta", THETAS.get(settings.get("scheme", "bdf2")))
    scheme = BDF2 if theta is None else TimeScheme(float(theta))
    if not uses_sor:
        return Method(scheme)
    # A power of 2, so that the spots of a sweep agree on it. The addend keeps rounding from choosing between two.
    allowance = 2.0 ** math.floor(math.log2(min(_SOR_SHARE * request.tol / spot, _LARGEST_ALLOWANCE)) + 1e-9)
    omega = float(settings["omega"]) if "omega" in settings else None
    return Method(scheme, SorSettings(omega, allowance, int(settings.get("iterations", _SWEEPS))), monotone=True)


def _remarks(method: Method, solution: Solution) -> tuple[dict[str, object], list[str]]:
    """An estimate's details and notes."""
    theta = method.scheme.theta
    name = next((name for name, named in THETAS.items() if named == theta), f"theta={theta:g}")
    scheme = "bdf2" if method.scheme.is_bdf2 else name
    details: dict[str, object] = {"n": solution.cells, "m": solution.steps, "scheme": scheme}
    if method.sor is None:
        return details, []
    solver = solution.solver
    details |= {"omega": method.sor.omega or "auto", "iterations": solver.sweeps, "converged": not solver.stalled}
    if not solver.stalled:
        return details, []
    advice = "use more steps" if method.sor.omega is None else "change omega or leave it out"
    return details, [f"projected SOR did not converge, which the bound allows for: raise iterations, or {advice}"]
