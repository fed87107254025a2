"""Collocate at ever more nodes, each level starting from the last one's boundary, until the bound meets the tolerance.

This loop is not `numerics.refinement`'s. Collocation converges faster than any power, so Richardson has no order to
extrapolate; and a level takes some ten microseconds, so a whole batch is refined in one kernel, with no Python between.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.collocation import collocate, first_guess
from dslprice_engines.integral.error_budget import discretisation_error
from dslprice_engines.integral.interpolation import (
    Nodes,
    chebyshev_nodes,
    interpolate,
    interpolation_matrix,
    zero_volatility_boundary,
)
from dslprice_engines.integral.problem import Problem
from dslprice_engines.integral.valuation import Value, continuation_value
from dslprice_engines.numerics.jit import inlined, kernel

NODES = (4, 6, 9, 13, 19, 28, 42, 63)
"""The collocation nodes on each level, besides that at expiry."""
POINTS = (16, 16, 24, 32, 48, 64, 88, 128)
"""The points of the Gauss rule for each node's integral."""
LEVELS = len(NODES)


class Level(NamedTuple):
    """The result of collocation at `NODES[number]` nodes, at today's spot."""

    number: int
    value: float
    cash_delta: float
    cash_gamma: float
    log_boundary: float
    stopped: bool
    """Whether the spot is in the exercise region."""
    error: float
    """A bound on the value's error; infinite on the first two levels."""


def _gauss_rules() -> Array:
    """Gauss's points and weights on [0, 1], by level, by point, and then point or weight."""
    rules = np.zeros((LEVELS, POINTS[-1], 2))
    for number, points in enumerate(POINTS):
        x, weights = np.polynomial.legendre.leggauss(points)
        rules[number, :points] = np.column_stack([(x + 1) / 2, weights / 2])
    return rules


_GAUSS_RULES = _gauss_rules()
_LEVEL_RECORD = np.dtype(list(get_type_hints(Level).items()), align=True)
compiled_rounding = kernel(error_budget.rounding)


class Hierarchy:
    """The levels solved so far for several problems. A problem's digits do not depend on the others.

    A level on which Newton's method fails is left out.
    """

    def __init__(self, problems: Sequence[Problem], tolerances: Sequence[float], greeks: bool = False) -> None:
        self._problems = np.fromiter(chain.from_iterable(problems), float).reshape(len(problems), -1)
        self._tolerances = np.array(tolerances, dtype=float)
        self._greeks = greeks
        self._store = _Store(
            counts=np.zeros(len(problems), dtype=np.int64),
            levels=np.empty((len(problems), LEVELS), _LEVEL_RECORD),
            distances=np.empty((len(problems), LEVELS, NODES[-1] + 1)),
        )

    def refine(self, first: int = 0, end: int = LEVELS, *, past_tolerance: bool = False) -> Hierarchy:
        """Solve the levels from `first` up to `end`. A problem stops at its tolerance, unless `past_tolerance`."""
        _refine(self._problems, self._tolerances, first, end, past_tolerance, self._greeks, *self._store)
        return self

    def finest(self) -> list[Level | None]:
        """Each problem's last level, if it has one."""
        counts, levels, _ = self._store
        return [Level._make(levels.item(i, count - 1)) if count else None for i, count in enumerate(counts.tolist())]

    def levels(self) -> list[Level]:
        """All the levels of the first problem."""
        return [Level._make(row) for row in self._store.levels[0, : self._store.counts[0]].tolist()]

    def distances(self) -> list[Array]:
        """The boundary's distances at the nodes, for each of `levels`."""
        return [self._store.distances[0, n, : NODES[level.number] + 1] for n, level in enumerate(self.levels())]


class _Store(NamedTuple):
    """By problem: how many levels are solved; their records; and their distances at the nodes."""

    counts: NDArray[np.int64]
    levels: NDArray[np.void]
    distances: Array


@kernel
def _refine(
    problems: Array,
    tolerances: Array,
    first: int,
    end: int,
    past_tolerance: bool,
    greeks: bool,
    counts: NDArray[np.int64],
    all_levels: NDArray[np.void],
    all_distances: Array,
) -> None:
    """`Hierarchy.refine`. It calls the large kernels itself: each layer of calls makes LLVM optimise them again."""
    for i in range(counts.size):
        p = _problem_in(problems[i])
        levels = all_levels[i]
        x = math.log(p.spot)
        rounding = compiled_rounding(p)
        target = max(tolerances[i], error_budget.ROUNDING_FLOOR * rounding)
        precision = error_budget.NEWTON_STEP * math.sqrt(tolerances[i])
        precision = min(max(precision, error_budget.LEAST_NEWTON_STEP), error_budget.MOST_NEWTON_STEP)
        accuracy = error_budget.PANEL_SHARE * min(tolerances[i], error_budget.LOOSEST_TOLERANCE)
        accuracy = max(accuracy, error_budget.PANEL_ROUNDING_SHARE * rounding)
        for number in range(first, end):
            n = counts[i]
            if n > 0 and not past_tolerance and levels[n - 1]["error"] <= target:
                break
            distances = all_distances[i, n, : NODES[number] + 1]
            nodes = chebyshev_nodes(p, distances.size)
            coarser = all_distances[i, n - 1, : NODES[levels[n - 1]["number"]] + 1 if n > 0 else 0]
            _start(p, nodes, coarser, distances)
            if not collocate(p, nodes, _GAUSS_RULES[number, : POINTS[number]], precision, distances):
                continue
            counts[i] += 1
            fine = levels[n]
            fine["number"] = number
            fine["log_boundary"] = zero_volatility_boundary(p, p.expiry) - p.side * distances[-1]
            fine["stopped"] = p.side * (fine["log_boundary"] - x) >= 0.0
            if fine["stopped"]:
                found, quadrature_error = exercise_value(p), 0.0
            else:
                found, quadrature_error = continuation_value(p, distances, x, p.expiry, accuracy, greeks)
            fine["value"], fine["cash_delta"], fine["cash_gamma"] = found
            if n < 2:
                fine["error"] = math.inf
                continue
            coarse, middle = levels[n - 2], levels[n - 1]
            shift = discretisation_error(p, coarse["log_boundary"], middle["log_boundary"], fine["log_boundary"])
            if fine["stopped"]:
                fine["error"] = _exercise_error(p, abs(fine["log_boundary"] - x), shift)
                continue
            error = discretisation_error(p, coarse["value"], middle["value"], fine["value"])
            if n > 2:  # Three levels may agree by luck, but then the bound has fallen faster than it can.
                before = discretisation_error(p, levels[n - 3]["value"], coarse["value"], middle["value"])
                error = max(error, before / error_budget.FASTEST_CONVERGENCE)
            fine["error"] = error_budget.PRICE_SAFETY * error + quadrature_error + rounding
            if coarse["stopped"] or middle["stopped"]:  # Their values are the payoff, and say nothing of convergence.
                fine["error"] += _exercise_error(p, 0.0, shift)


@inlined
def _problem_in(row: Array) -> Problem:
    """The problem whose fields a row of floats holds."""
    return Problem(row[0], row[1] != 0, row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10])


@kernel
def _start(p: Problem, nodes: Nodes, coarser: Array, distances: Array) -> None:
    """Fill `distances` from any coarser level's, except next to expiry, where its polynomial strays."""
    distances[0] = 0.0
    for j in range(1, distances.size):
        distances[j] = first_guess(p, nodes.taus[j])
    if coarser.size:
        known = interpolate(interpolation_matrix(p, chebyshev_nodes(p, coarser.size), nodes.taus), coarser)
        for j in range(1, distances.size):
            if known[j] > 0.0 and (j > 2 or 0.5 * distances[j] < known[j] < 2.0 * distances[j]):
                distances[j] = known[j]


@inlined
def exercise_value(p: Problem) -> Value:
    """What stopping pays at today's spot."""
    return Value(p.side - p.side * p.spot, -p.side * p.spot, 0.0) if p.american else Value(0.0, 0.0, 0.0)


@inlined
def _exercise_error(p: Problem, margin: float, boundary_error: float) -> float:
    """The error of exercising today, at a log spot that is past the computed boundary by `margin`.

    The true boundary may fall short of the spot. By smooth pasting the value then gains only a parabola, whose
    curvature the PDE gives from the cost of waiting.
    """
    short = max(error_budget.BOUNDARY_SAFETY * boundary_error - margin, 0.0)
    return (abs(p.fee - p.refund * p.spot) + abs(p.refund) * p.spot * short) * (short / p.sigma) ** 2
