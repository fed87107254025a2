"""Prices and Greeks of many American options on the fixed schemes, each as a put of unit strike.

A call is the put with spot and strike, and r and D, exchanged (McDonald and Schroder's symmetry). An option's digits do
not depend on the others. One that the schemes do not suit gets NaN.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.fixed_collocation import (
    MOST_NODES,
    Workspace,
    guess,
    kim_value,
    put_problem,
    residual_bound,
    solve,
    stretch,
)
from dslprice_engines.integral.problem import Problem
from dslprice_engines.integral.refinement import compiled_rounding
from dslprice_engines.integral.schemes import SCHEMES, Scheme
from dslprice_engines.integral.valuation import european
from dslprice_engines.numerics.jit import inlined, kernel

PRECISIONS = (5e-3, 1.5e-3, 3e-4)
"""By scheme, Newton's last relative step. What that leaves is well below the scheme's own residual."""
_GREEK_PRECISION = 1e-5


class Price(NamedTuple):
    """A put's value on one scheme."""

    value: float
    error: float
    margin: float
    """The log of the spot over today's boundary, which is below 0 where the put is exercised."""


@inlined
def put_in(row: Array) -> Problem:
    """The put whose spot, r, D, sigma and expiry a row holds."""
    return put_problem(row[0], row[1], row[2], row[3], row[4])


@inlined
def is_european(p: Problem) -> bool:
    """Whether the put is never exercised early."""
    return p.r <= 0.0 and p.r <= p.D


@inlined
def suits_schemes(p: Problem) -> bool:
    """Whether the put has no boundary, or one that the fixed schemes can be trusted to judge."""
    diffuses = p.sigma * math.sqrt(p.expiry) >= error_budget.LEAST_FIXED_DEVIATION
    return diffuses and (is_european(p) or (p.r >= 0.0 and stretch(p) <= error_budget.MOST_STRETCH))


@kernel
def price_on(p: Problem, number: int, distances: Array, work: Workspace, bounded: np.bool_) -> Price:
    """The price on scheme `number`, from a start in `distances`. Unless `bounded`, its error is NaN.

    That flag is numpy's, as numba would compile the function once for each of Python's.
    """
    if is_european(p):
        return Price(european(p, -1.0, math.log(p.spot), p.expiry).value, compiled_rounding(p), math.inf)
    scheme = SCHEMES[number]
    solve(p, scheme, PRECISIONS[number], distances, work)
    error = residual_bound(p, scheme, distances, work) + compiled_rounding(p) if bounded else math.nan
    margin = _margin(p, scheme, distances)
    if margin <= 0.0:
        return Price(1.0 - p.spot, 0.0 if _is_past_doubt(p, -margin, error) else error, margin)
    found, quadrature_error = kim_value(p, scheme, distances, work)
    return Price(max(found.value, 1.0 - p.spot, 0.0), error + quadrature_error, margin)


@inlined
def _margin(p: Problem, scheme: Scheme, distances: Array) -> float:
    distance: float = distances[len(scheme.nodes) - 1]
    return math.log(p.spot) - p.log_boundary_at_expiry + distance


@inlined
def _is_past_doubt(p: Problem, depth: float, error: float) -> bool:
    """Whether a spot this far below the computed boundary is below the true one too.

    Were it not, the value less the payoff would rise from there at least as the parabola of smooth pasting, until the
    drift counts, and so exceed `error` at the computed boundary.
    """
    cost = p.r - p.D * p.spot * (math.exp(depth) if p.D > 0.0 else 1.0)
    variance = p.sigma * p.sigma
    depth = min(depth, 0.5 * variance / abs(p.r - p.D - 0.5 * variance))
    return cost * depth * depth / variance > error_budget.PASTING_SAFETY * error


@inlined
def start(p: Problem, number: int, distances: Array, work: Workspace) -> None:
    """Fill `distances` with a start for scheme `number`. A put with no boundary needs none."""
    if not is_european(p):
        guess(p, SCHEMES[number], distances, work)


@kernel
def prices(puts: Array, tolerances: Array, schemes: int, work: Workspace) -> Array:
    """By put: its value, error and margin, and the number of the last scheme tried, of the first `schemes`.

    `puts` has the rows of `put_in`.
    """
    results = np.full((len(puts), 4), math.nan)
    distances = np.empty(MOST_NODES)
    for i in range(len(puts)):
        p = put_in(puts[i])
        if not suits_schemes(p):
            continue
        for number in range(schemes):
            start(p, number, distances, work)
            price = price_on(p, number, distances, work, np.True_)
            results[i, 0], results[i, 1], results[i, 2] = price
            results[i, 3] = number
            if price.error <= tolerances[i]:
                break
    return results


@kernel
def sensitivities(puts: Array, rate_columns: Array, rate_bumps: Array, work: Workspace) -> Array:
    """At [quantity, scheme, put]: V, S·∂V/∂S, S²·∂²V/∂S², ∂V/∂σ, and V's slope in the put's column for the rate.

    The last two are differences over bumps so small that they are the scheme's own derivatives. A put that is
    exercised, or nearly, gets NaN.
    """
    results = np.full((5, len(SCHEMES), len(puts)), math.nan)
    distances, moved = np.empty(MOST_NODES), np.empty(MOST_NODES)
    for i in range(len(puts)):
        p = put_in(puts[i])
        if not suits_schemes(p):
            continue
        for number in range(len(SCHEMES)):
            scheme = SCHEMES[number]
            if is_european(p):
                found = european(p, -1.0, math.log(p.spot), p.expiry)
                vega = p.sigma * p.expiry * found.cash_gamma
                rho = p.expiry * (found.cash_delta - found.value if rate_columns[i] == 1 else -found.cash_delta)
            else:
                start(p, number, distances, work)
                solve(p, scheme, _GREEK_PRECISION, distances, work)
                if not _margin(p, scheme, distances) > error_budget.LEAST_GREEK_MARGIN * p.sigma * math.sqrt(p.expiry):
                    break
                found, _ = kim_value(p, scheme, distances, work)
                vega = _slope(puts[i], np.intp(3), error_budget.TINY_BUMP * p.sigma, scheme, distances, moved, work)
                rho = _slope(puts[i], rate_columns[i], rate_bumps[i], scheme, distances, moved, work)
            results[0, number, i], results[1, number, i], results[2, number, i] = found
            results[3, number, i], results[4, number, i] = vega, rho
    return results


@kernel
def _slope(
    row: Array, column: np.intp, bump: float, scheme: Scheme, known: Array, moved: Array, work: Workspace
) -> float:
    """The central difference of the value in one column of a put's row, whose own distances are `known`."""
    difference = 0.0
    bumped = row.copy()
    for sign in (1.0, -1.0):
        bumped[column] = row[column] + sign * bump
        p = put_in(bumped)
        for j in range(MOST_NODES):
            moved[j] = known[j]
        solve(p, scheme, PRECISIONS[-1], moved, work)
        difference += sign * kim_value(p, scheme, moved, work)[0].value
    return difference / (2.0 * bump)
