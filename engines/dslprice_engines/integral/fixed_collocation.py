"""The American put on one of the fixed `schemes`, with a bound from the residual of its integral equation.

The equation, the unknowns and Newton's method are those of `collocation`. What differs is the bound, which needs no
second level. Kim's formula along *any* boundary gives a function Ṽ whose discounted value is a supermartingale, and a
martingale above that boundary. So stopping there earns at least Ṽ − max|e|, with e = Ṽ − payoff along the boundary, and
to first order no policy earns more than Ṽ + max|e|. The residual e is measured between the nodes by a finer rule, so it
holds the errors of interpolation, of the equation's quadrature and of Newton's method alike.

Nothing here allocates memory: a price takes a few microseconds.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.collocation import damped, eliminate, first_guess
from dslprice_engines.integral.problem import Problem
from dslprice_engines.integral.schemes import SCHEMES, Rule, Scheme
from dslprice_engines.integral.valuation import Value
from dslprice_engines.numerics.elementary import exp, normal_cdf, normal_pdf
from dslprice_engines.numerics.jit import inlined, kernel

_FIXED_POINT_STEPS = 4
_MOST_STEPS = 12
_STRETCH = 1.5
"""Empirical: it gives the least residuals on a mixed book."""
MOST_NODES = SCHEMES[-1].nodes.size
_MOST_POINTS = SCHEMES[-1].check.lags.size


class Workspace(Protocol):
    """Scratch arrays, by point of the rule in use unless they say otherwise.

    They are the fields of one record, since numba would count references to separate arrays in every call.
    """

    deviations: Array
    """σ√t."""
    moneyness: Array
    """d₂·σ√t, were the distances 0."""
    cash: Array
    """The weight of N(d₂): r·e^(−rt)·dt, or e^(−rt) at expiry."""
    stock: Array
    """The weight of S·N(d₁): D·e^(−Dt)·dt, or e^(−Dt) at expiry."""
    between: Array
    """The boundary's distance."""
    cash_terms: Array
    stock_terms: Array
    cash_slopes: Array
    stock_slopes: Array
    own: Array
    """The boundary's distance, by start."""
    system: Array
    """Room for Newton's system."""


_WORKSPACE = np.dtype([(name, float, _MOST_POINTS) for name in Workspace.__annotations__])


def workspace() -> Workspace:
    """A new workspace, which only one thread may use."""
    work: Workspace = np.empty(1, _WORKSPACE)[0]
    return work


@inlined
def put_problem(spot: float, r: float, D: float, sigma: float, expiry: float) -> Problem:
    """The problem of a put of unit strike. Its boundary is right only if r ≥ 0."""
    return Problem(1.0, True, spot, r, D, sigma, expiry, r, D, math.log(r / D) if D > r > 0.0 else 0.0, math.inf)


@inlined
def stretch(p: Problem) -> float:
    """κ in √(τ/T) = z/(1 + κ(1 − z)). It moves nodes toward expiry where the boundary levels off early."""
    return _STRETCH * (abs(p.r - p.D) / p.sigma + 0.5 * p.sigma + math.sqrt(p.r)) * math.sqrt(p.expiry)


@inlined
def _node_time(p: Problem, scheme: Scheme, node: int) -> float:
    z: float = scheme.nodes[node]
    return p.expiry * (z / (1.0 + stretch(p) * (1.0 - z))) ** 2


@kernel
def guess(p: Problem, scheme: Scheme, distances: Array, work: Workspace) -> None:
    """Fill `distances` with a start for Newton's method.

    That alone may diverge from `first_guess`. Andersen, Lake and Offengenden's fixed-point iteration converges slowly,
    but from farther off, and a step of it costs a quarter as much.
    """
    rule = scheme.collocation
    count = len(scheme.nodes)
    points = rule.lags.size // count
    lay_out(p, rule, work)
    for j in range(count):
        distances[j] = first_guess(p, _node_time(p, scheme, j))
    for _ in range(_FIXED_POINT_STEPS):
        for j in range(count):
            work.own[j] = distances[j]
        _integrands(rule, distances, work)
        for j in range(count):
            cash, stock = _totals(work, j * points, (j + 1) * points)
            distances[j] = damped(distances[j], p.log_boundary_at_expiry - math.log(cash / stock) - distances[j])


@kernel
def solve(p: Problem, scheme: Scheme, precision: float, distances: Array, work: Workspace) -> None:
    """Newton's method, until no step is above the share `precision`. `residual_bound` judges the result."""
    rule = scheme.collocation
    count = len(rule.matrix)
    system = work.system[: count * (count + 1)].reshape(count, count + 1)
    lay_out(p, rule, work)
    for _ in range(_MOST_STEPS):
        for j in range(count):
            work.own[j] = distances[j]
        _integrands(rule, distances, work)
        _linearise(p, rule, distances, work, system)
        eliminate(system)
        converged = True
        for j in range(count):
            step = -system[j, count]
            # A node's weight in the price falls with its time.
            converged = converged and abs(step) * scheme.nodes[j] <= precision * distances[j]
            distances[j] = damped(distances[j], step)
        if converged:
            break


@kernel
def residual_bound(p: Problem, scheme: Scheme, distances: Array, work: Workspace) -> float:
    """A bound on the error in Kim's formula that comes from the boundary. It is NaN if Newton's method broke down."""
    rule = scheme.check
    count = rule.start_matrix.shape[1]
    points = rule.lags.size // count
    lay_out(p, rule, work)
    interpolate(rule.start_matrix, distances, work.own)
    _integrands(rule, distances, work)
    # Nobody exercises before the spot has fallen to the boundary's highest level: the reflection principle.
    drift = p.r - p.D - 0.5 * p.sigma * p.sigma
    gap = math.log(p.spot) - p.log_boundary_at_expiry + min(drift, 0.0) * p.expiry
    ever = min(2.0 * normal_cdf(-gap / (p.sigma * math.sqrt(p.expiry))), 1.0)
    worst = bound = 0.0
    for i in range(count - 1, -1, -1):
        cash, stock = _totals(work, i * points, (i + 1) * points)
        residual = abs(exp(p.log_boundary_at_expiry - work.own[i]) * stock - cash)
        if not residual <= worst:
            # To stop after node i the spot must then be in a band above the boundary, and its density is bounded.
            node = min(i, len(scheme.nodes) - 1)
            tau = _node_time(p, scheme, node)
            band = distances[node] + p.sigma * math.sqrt(tau) + abs(drift) * tau
            late = band * normal_pdf(0.0) / (p.sigma * math.sqrt(p.expiry - tau))
            bound += (residual - worst) * min(late, ever)
            worst = residual
    return error_budget.RESIDUAL_SAFETY * bound


@kernel
def kim_value(p: Problem, scheme: Scheme, distances: Array, work: Workspace) -> tuple[Value, float]:
    """Kim's formula at today's spot, and a bound on the quadrature's error in the value."""
    rule = scheme.valuation
    points = rule.lags.size
    lay_out(p, rule, work)
    interpolate(rule.matrix, distances, work.between)
    values, deltas, gammas = work.cash_terms, work.cash_slopes, work.stock_slopes
    height = math.log(p.spot) - p.log_boundary_at_expiry
    for k in range(points):
        values[k] = (work.moneyness[k] + work.between[k] + height) / work.deviations[k]
    for k in range(points):
        d2, deviation = values[k], work.deviations[k]
        d1 = d2 + deviation
        held = p.spot * work.stock[k] * normal_cdf(-d1)
        by_cash = work.cash[k] * normal_pdf(d2) / deviation
        by_stock = p.spot * work.stock[k] * normal_pdf(d1) / deviation
        values[k] = work.cash[k] * normal_cdf(-d2) - held
        deltas[k] = by_stock - by_cash - held
        gammas[k] = (by_cash * d1 - by_stock * d2) / deviation
    value = cash_delta = cash_gamma = top = 0.0
    for k in range(points):
        value += values[k]
        cash_delta += deltas[k]
        cash_gamma += gammas[k]
    for degree in range(len(scheme.top_rows)):
        coefficient = 0.0
        for k in range(points - 1):
            coefficient += scheme.top_rows[degree, k] * values[k]
        top += abs(coefficient)
    return Value(value, cash_delta, cash_gamma), error_budget.FIXED_QUADRATURE * top


@kernel
def lay_out(p: Problem, rule: Rule, work: Workspace) -> None:
    """Fill in what the rule's points keep whatever the boundary."""
    kappa = stretch(p)
    drift = p.r - p.D - 0.5 * p.sigma * p.sigma
    times, spans = work.moneyness, work.between
    for k in range(rule.lags.size):
        start, z = rule.starts[k], rule.starts[k] - rule.lags[k]
        start_scale, scale = 1.0 / (1.0 + kappa * (1.0 - start)), 1.0 / (1.0 + kappa * (1.0 - z))
        factor = p.expiry * (1.0 + kappa) * scale
        times[k] = factor * rule.lags[k] * start_scale * (start * start_scale + z * scale)
        spans[k] = factor * 2.0 * z * scale * scale * rule.weights[k]
    for k in range(rule.lags.size):
        t, span = times[k], spans[k]
        at_expiry = span == 0.0
        work.deviations[k] = p.sigma * math.sqrt(t)
        work.cash[k] = (1.0 if at_expiry else p.r * span) * exp(-p.r * t)
        work.stock[k] = (1.0 if at_expiry else p.D * span) * exp(-p.D * t)
        times[k] = drift * t + (p.log_boundary_at_expiry if at_expiry else 0.0)


@kernel
def interpolate(matrix: Array, distances: Array, result: Array) -> None:
    """The distances at the matrix's points, from those at the nodes, which come in fours."""
    for k in range(matrix.shape[1]):
        result[k] = 0.0
    for j in range(0, len(matrix), 4):
        a, b, c, d = distances[j] ** 2, distances[j + 1] ** 2, distances[j + 2] ** 2, distances[j + 3] ** 2
        for k in range(matrix.shape[1]):
            result[k] += a * matrix[j, k] + b * matrix[j + 1, k] + c * matrix[j + 2, k] + d * matrix[j + 3, k]
    for k in range(matrix.shape[1]):
        result[k] = math.sqrt(0.0 if result[k] < 0.0 else result[k])


@kernel
def _integrands(rule: Rule, distances: Array, work: Workspace) -> None:
    """Each point's terms in N(d₂) and N(d₁) for a spot on the boundary. It leaves d₂ in `stock_slopes`."""
    count = rule.start_matrix.shape[1]
    points = rule.lags.size // count
    interpolate(rule.matrix, distances, work.between)
    d2 = work.stock_slopes
    for i in range(count):
        own = work.own[i]
        for k in range(np.uint64(i * points), np.uint64((i + 1) * points)):
            d2[k] = own
    for k in range(rule.lags.size):
        d2[k] = (work.moneyness[k] + work.between[k] - d2[k]) / work.deviations[k]
    for k in range(rule.lags.size):
        work.cash_terms[k] = work.cash[k] * normal_cdf(d2[k])
    for k in range(rule.lags.size):
        work.stock_terms[k] = work.stock[k] * normal_cdf(d2[k] + work.deviations[k])


@inlined
def _totals(work: Workspace, first: int, end: int) -> tuple[float, float]:
    """The sums of the cash terms and of the stock terms over some points. Unsigned indices need no test of sign."""
    cash = stock = 0.0
    for k in range(np.uint64(first), np.uint64(end)):
        cash += work.cash_terms[k]
        stock += work.stock_terms[k]
    return cash, stock


@kernel
def _linearise(p: Problem, rule: Rule, distances: Array, work: Workspace, system: Array) -> None:
    """Newton's system for log(gains/costs), as in `collocation`: the Jacobian, then the residuals as a column."""
    count = len(rule.matrix)
    points = rule.lags.size // count
    for k in range(rule.lags.size):
        d2, deviation = work.stock_slopes[k], work.deviations[k]
        work.cash_slopes[k] = work.cash[k] * normal_pdf(d2) / deviation
        work.stock_slopes[k] = work.stock[k] * normal_pdf(d2 + deviation) / deviation
    by_square = work.cash_terms
    for i in range(count):
        first, last = np.uint64(i * points), np.uint64((i + 1) * points - 1)
        cash, stock = _totals(work, i * points, (i + 1) * points - 1)
        spot = exp(p.log_boundary_at_expiry - distances[i])
        held = spot * work.stock_terms[last]
        gains = held - work.cash_terms[last] + spot * max(stock, 0.0)
        costs = cash + spot * max(-stock, 0.0)
        system[i, count] = math.log(gains / costs)
        by_stock, by_cash = spot / (gains if p.D > 0 else costs), -1.0 / costs
        by_own = -(held / gains + by_stock * stock)
        for k in range(first, last):
            by_gap = by_stock * work.stock_slopes[k] + by_cash * work.cash_slopes[k]
            by_own -= by_gap
            by_square[k] = by_gap / work.between[k] if work.between[k] > 0.0 else 0.0
        for j in range(0, count, 4):
            a = b = c = d = 0.0
            for k in range(first, last):
                a += by_square[k] * rule.matrix[j, k]
                b += by_square[k] * rule.matrix[j + 1, k]
                c += by_square[k] * rule.matrix[j + 2, k]
                d += by_square[k] * rule.matrix[j + 3, k]
            system[i, j], system[i, j + 1] = a * distances[j], b * distances[j + 1]
            system[i, j + 2], system[i, j + 3] = c * distances[j + 2], d * distances[j + 3]
        system[i, i] += by_own
