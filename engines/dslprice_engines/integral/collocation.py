"""The integral equation of the boundary, collocated at the Chebyshev nodes and solved by Newton's method.

At each node, the European option on the boundary must be worth just the fees still expected. With x the log of the
boundary B(τ), and d₁, d₂ those of Black and Scholes for a strike B(τ − t) and a life t,

    European(eˣ, τ) = ∫₀^τ fee·e^(−rt) N(side·d₂) − refund·eˣ·e^(−Dt) N(side·d₁) dt.

The residual is the log of gains over costs: near expiry both sides lie far in the normal tail, where their plain
difference is too flat for Newton's method.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.integral.interpolation import (
    Nodes,
    accrued,
    crossover_rate,
    interpolate,
    interpolation_matrix,
    share_lost_at_lifetime,
    zero_volatility_boundary,
)
from dslprice_engines.integral.problem import Problem
from dslprice_engines.integral.valuation import european, root_time
from dslprice_engines.numerics.elementary import exp, normal_cdf, normal_pdf
from dslprice_engines.numerics.jit import inlined, kernel

_MOST_STEPS = 40
_LEAST_FACTOR = 0.6
_MOST_FACTOR = 1.7
"""One step may multiply a distance by no less, and no more, than these."""
_LOOSEST_STEP = 0.2
"""No node has converged while its step is a larger share of its distance, however little it weighs in the price."""
_STEP_ROUNDING = 1e-14


class _Quadrature(NamedTuple):
    """What the points t of the nodes' integrals keep from step to step. Each array runs through node 1, node 2, …"""

    taus: Array
    """τ − t, at which the boundary is read."""
    deviations: Array
    """σ√t."""
    moneyness: Array
    """side·d₂·σ√t, were the distances 0."""
    cash_weights: Array
    """The rule's weights times e^(−rt)."""
    stock_weights: Array
    """The rule's weights times e^(−Dt)."""


@kernel
def first_guess(p: Problem, tau: float) -> float:
    """A start for the distance at τ > 0. Its constants are empirical, and affect only the number of Newton's steps.

    It is the harmonic sum of the growth near expiry, like σ√(τ log 1/τ), and the level at which the drift holds it.
    """
    cost = abs(p.fee - p.refund * math.exp(p.log_boundary_at_expiry)) + 1e-300
    deviation = p.sigma * math.sqrt(tau)
    odds = deviation / (5.0 * tau * (cost + (abs(p.fee) + abs(p.refund)) * deviation))
    growth = math.sqrt(min(max(2.0 * math.log(odds), 0.4), 100.0)) * deviation
    if abs(p.log_boundary_at_expiry) > growth:  # The strike is too far off to matter, and the growth is like σ√τ.
        growth = 0.64 * deviation
    rate = crossover_rate(p, tau * share_lost_at_lifetime(p) if p.lifetime < math.inf else tau)
    if p.side < 0 and p.refund == 0:  # The fall of the spot's median, σ²/2 a year, brings a put into the money.
        growth += 0.25 * deviation * deviation
        rate = rate - 0.5 * p.sigma - math.sqrt(abs(p.r))
    return 1.0 / (1.0 / growth + rate / p.sigma)


@kernel
def collocate(p: Problem, nodes: Nodes, gauss_rule: Array, precision: float, distances: Array) -> bool:
    """Improve `distances` until a step changes today's by less than the share `precision`. Returns whether it did.

    `gauss_rule` has a row of a point and its weight for each point on [0, 1].
    """
    quadrature = _quadrature(p, nodes.taus, gauss_rule)
    matrix = interpolation_matrix(p, nodes, quadrature.taus)
    for _ in range(_MOST_STEPS):
        system = _linearise(p, nodes.taus, distances, quadrature, matrix)
        eliminate(system)
        converged = True
        for j in range(1, distances.size):
            step = -system[j - 1, -1]
            if not abs(step) < math.inf:
                return False
            # A node's weight in the price falls with its time.
            allowed = min(precision * math.sqrt(p.expiry / nodes.taus[j]), _LOOSEST_STEP) * distances[j]
            converged = converged and abs(step) <= allowed + _STEP_ROUNDING / (1.0 - nodes.taus[j] / p.lifetime)
            distances[j] = damped(distances[j], step)
        if converged:
            return True
    return False


@kernel
def _quadrature(p: Problem, node_taus: Array, gauss_rule: Array) -> _Quadrature:
    """A Gauss rule for each node's integral, concentrated at short t, where a strong drift makes it steep."""
    points = len(gauss_rule)
    rows = np.empty((5, (node_taus.size - 1) * points))
    quadrature = _Quadrature(rows[0], rows[1], rows[2], rows[3], rows[4])
    substituted, gauss_weights = np.empty(points), np.empty(points)
    for k in range(points):
        substituted[k], slope = root_time(gauss_rule[k, 0])
        gauss_weights[k] = slope * gauss_rule[k, 1]
    roots, weights = np.empty(points), np.empty(points)
    drift = p.r - p.D - 0.5 * p.sigma * p.sigma
    for i in range(1, node_taus.size):
        tau = node_taus[i]
        first = (i - 1) * points
        taus = quadrature.taus[first:]
        deviations = quadrature.deviations[first:]
        moneyness = quadrature.moneyness[first:]
        cash = quadrature.cash_weights[first:]
        stock = quadrature.stock_weights[first:]
        # √(t/τ) is (e^(span·u) − 1)/stretch for u = `substituted`. The 0.1 keeps that from 0/0.
        stretch = crossover_rate(p, tau) * math.sqrt(tau) + 0.1
        span = math.log1p(stretch)
        for k in range(points):
            grown = exp(span * substituted[k])
            roots[k] = (grown - 1.0) / stretch
            weights[k] = roots[k] * grown * gauss_weights[k]  # Up to a factor, which is set below.
        for k in range(points):
            t = tau * roots[k] * roots[k]
            cash[k] = weights[k] * exp(-p.r * t)
            stock[k] = weights[k] * exp(-p.D * t)
        here = zero_volatility_boundary(p, tau)
        for k in range(points):
            t = tau * roots[k] * roots[k]
            taus[k] = max(tau - t, 0.0)
            deviations[k] = p.sigma * math.sqrt(t)
            moneyness[k] = p.side * (here - zero_volatility_boundary(p, taus[k]) + drift * t)
        cash_total = stock_total = 0.0
        for k in range(points):
            cash_total += cash[k]
            stock_total += stock[k]
        # Weights that sum exactly to the annuities leave no error where N is constant, as it mostly is at low sigma.
        cash_scale = accrued(-p.r, tau) / cash_total
        stock_scale = accrued(-p.D, tau) / stock_total
        for k in range(points):
            cash[k] *= cash_scale
            stock[k] *= stock_scale
    return quadrature


@kernel
def _linearise(p: Problem, node_taus: Array, distances: Array, quadrature: _Quadrature, matrix: Array) -> Array:
    """Newton's system for nodes 1, 2, …: the residuals' Jacobian in the distances, then the residuals as a column."""
    count = distances.size - 1
    points = matrix.shape[1] // count
    between = interpolate(matrix, distances).reshape(count, points)
    gaps = np.empty((count, points))  # The distance at τ − t, less that at τ.
    for i in range(count):
        own = distances[i + 1]
        for k in range(points):
            gaps[i, k] = between[i, k] - own
    cash_terms, cash_slopes = _integrand(quadrature, gaps, quadrature.cash_weights, 0.0)
    stock_terms, stock_slopes = _integrand(quadrature, gaps, quadrature.stock_weights, p.side)
    system = np.empty((count, count + 1))
    by_square = np.empty(points)
    for i in range(count):
        cash = stock = 0.0
        for k in range(points):
            cash += cash_terms[i, k]
            stock += stock_terms[i, k]
        x = zero_volatility_boundary(p, node_taus[i + 1]) - p.side * distances[i + 1]
        spot = math.exp(x)
        option = european(p, p.side, x, node_taus[i + 1])
        gains = option.value + max(p.refund, 0.0) * spot * stock + max(-p.fee, 0.0) * cash
        costs = max(p.fee, 0.0) * cash + max(-p.refund, 0.0) * spot * stock
        system[i, count] = math.log(gains / costs)

        # The residual's derivatives: by the two integrals, by the node's own distance, and by each point's square.
        by_stock = spot * p.refund / (gains if p.refund > 0 else costs)
        by_cash = -p.fee / (costs if p.fee > 0 else gains)
        by_own = -p.side * (option.cash_delta / gains + by_stock * stock)
        for k in range(points):
            by_gap = by_stock * stock_slopes[i, k] + by_cash * cash_slopes[i, k]
            by_own -= by_gap
            by_square[k] = by_gap / between[i, k] if between[i, k] > 0.0 else 0.0
        for j in range(count):
            weights = matrix[j + 1, i * points :]
            total = 0.0
            for k in range(points):
                total += by_square[k] * weights[k]
            system[i, j] = total * distances[j + 1]
        system[i, i] += by_own
    return system


@kernel
def _integrand(quadrature: _Quadrature, gaps: Array, weights: Array, shift: float) -> tuple[Array, Array]:
    """Each point's term of ∫N(side·d), and its derivative by the gap there. `shift` is 0 for d₂, and side for d₁."""
    deviations, moneyness = quadrature.deviations, quadrature.moneyness
    flat_gaps = gaps.reshape(-1)
    terms = np.empty(gaps.size)
    slopes = np.empty(gaps.size)
    for k in range(gaps.size):  # Two loops vectorise better than one.
        slopes[k] = (moneyness[k] + flat_gaps[k]) / deviations[k] + shift * deviations[k]
    for k in range(gaps.size):
        d = slopes[k]
        terms[k] = weights[k] * normal_cdf(d)
        slopes[k] = weights[k] * normal_pdf(d) / deviations[k]
    return terms.reshape(gaps.shape), slopes.reshape(gaps.shape)


@inlined
def damped(distance: float, step: float) -> float:
    """A distance after as much of Newton's step as is safe."""
    return min(max(distance + step, _LEAST_FACTOR * distance), _MOST_FACTOR * distance)


@kernel
def eliminate(system: Array) -> None:
    """Gaussian elimination with pivoting; the last column becomes the solution. LAPACK would import scipy.

    The indices are unsigned, which spares numba's test for a negative one.
    """
    count, one = np.uint64(system.shape[0]), np.uint64(1)
    for j in range(count):
        pivot = np.uint64(j)
        for i in range(j + one, count):
            if abs(system[i, j]) > abs(system[pivot, j]):
                pivot = np.uint64(i)
        inverse = 1.0 / system[pivot, j]
        for k in range(j, count + one):
            scaled = system[pivot, k] * inverse
            system[pivot, k] = system[j, k]
            system[j, k] = scaled
        for k in range(j + one, count + one):
            above = system[j, k]
            for i in range(j + one, count):
                system[i, k] -= system[i, j] * above
    for done in range(count):
        row = count - one - done
        solution = system[row, count]
        for i in range(row):
            system[i, count] -= system[i, row] * solution
