"""The exercise boundary B(τ) as a Chebyshev interpolant, with τ the time to expiry.

The unknown is the *distance* |log(B/B₀)| from the boundary B₀ of zero volatility. Its square is a polynomial in a
transformed time ξ = log(1 + rate·√τ). That runs like √τ near expiry (Andersen, Lake and Offengenden's choice), and like
log τ once the drift outweighs the volatility, so that one polynomial serves for a day or for decades.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.integral.problem import Problem
from dslprice_engines.numerics.elementary import exp, log, polynomial
from dslprice_engines.numerics.jit import inlined, kernel

_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(1, 10))
_SERIES_RANGE = 0.07


class Nodes(NamedTuple):
    """Chebyshev points from expiry (node 0) to today: their transformed times, and their times to expiry."""

    xis: Array
    taus: Array


@inlined
def accrued(rate: float, time: float) -> float:
    """(e^(rate·time) − 1)/rate: what 1 a year comes to with interest. Unlike `math.expm1`, it vectorises."""
    x = rate * time
    return time * (polynomial(x, _EXPM1_SERIES) if abs(x) < _SERIES_RANGE else (exp(x) - 1.0) / x)


@inlined
def zero_volatility_boundary(p: Problem, tau: float) -> float:
    """log B₀(τ). For an installment, B₀ is where the forward's gain just pays the fees."""
    if p.american:
        return p.log_boundary_at_expiry
    return log(1.0 + p.side * p.fee * accrued(p.r, tau)) - (p.r - p.D) * tau


@kernel
def crossover_rate(p: Problem, tau: float) -> float:
    """1/√t, with t roughly the time after which drift and discounting outweigh diffusion at the boundary."""
    if p.american:
        drift = abs(p.r - p.D)
    else:
        owed = p.fee * accrued(p.r, tau)
        drift = (p.fee + p.r * owed) / (1.0 + p.side * owed)
    return drift / p.sigma + 0.5 * p.sigma + math.sqrt(abs(p.r)) + 0.1 / math.sqrt(p.expiry)  # The last keeps it off 0.


@kernel
def share_lost_at_lifetime(p: Problem) -> float:
    """Roughly the share of its distance that an installment put's boundary loses as it falls to zero.

    That is all of it, unless the variance is so large that even a spot of e⁻⁶ may return to the strike.
    """
    if p.lifetime == math.inf:
        return 0.0
    deviation = p.sigma * math.sqrt(p.lifetime)
    return 0.5 * math.erfc((0.5 * deviation - 6.0 / deviation) / math.sqrt(2.0))


@inlined
def _transformed_time(p: Problem, rate: float, tau: float) -> float:
    """ξ(τ). It also stretches the time just short of an installment put's lifetime, where the boundary falls to 0."""
    return log(1.0 + rate * math.sqrt(tau / (1.0 - tau / p.lifetime)))


@kernel
def chebyshev_nodes(p: Problem, size: int) -> Nodes:
    """`size` Chebyshev points of the second kind in ξ."""
    nodes = Nodes(np.empty(size), np.empty(size))
    rate = crossover_rate(p, 0.0)
    today = _transformed_time(p, rate, p.expiry)
    for j in range(size):
        nodes.xis[j] = today * math.sin(0.5 * math.pi * j / (size - 1)) ** 2
        stretched = (math.expm1(nodes.xis[j]) / rate) ** 2
        nodes.taus[j] = stretched / (1.0 + stretched / p.lifetime)
    nodes.taus[-1] = p.expiry
    return nodes


@kernel
def interpolation_matrix(p: Problem, nodes: Nodes, taus: Array) -> Array:
    """The weight, at [j, k], of node j's squared distance in that at `taus[k]`, by the barycentric formula."""
    size = nodes.xis.size
    matrix = np.empty((size, taus.size))
    xis = np.empty(taus.size)
    totals = np.empty(taus.size)
    rate = crossover_rate(p, 0.0)
    for k in range(taus.size):
        xis[k] = _transformed_time(p, rate, taus[k])
        totals[k] = 0.0
    for j in range(size):
        weight = (-1.0 if j % 2 else 1.0) * (0.5 if j == 0 or j == size - 1 else 1.0)
        node = nodes.xis[j]
        for k in range(taus.size):
            gap = xis[k] - node
            matrix[j, k] = weight / (gap if gap != 0.0 else 1e-100)  # On a node, its own weight swamps the rest.
            totals[k] += matrix[j, k]
    # The distance's fall towards the lifetime is divided out, as no polynomial could follow its square.
    fall = share_lost_at_lifetime(p) / p.lifetime
    for k in range(taus.size):
        totals[k] = (1.0 - fall * taus[k]) ** 2 / totals[k]
    for j in range(size):
        scale = (1.0 - fall * nodes.taus[j]) ** -2
        for k in range(taus.size):
            matrix[j, k] *= scale * totals[k]
    return matrix


@kernel
def interpolate(matrix: Array, distances: Array) -> Array:
    """The distances at the times of an `interpolation_matrix`, from those at the nodes. That at expiry is 0."""
    result = np.empty(matrix.shape[1])
    for k in range(result.size):
        result[k] = 0.0
    for j in range(1, distances.size):
        square = distances[j] * distances[j]
        for k in range(result.size):
            result[k] += square * matrix[j, k]
    for k in range(result.size):
        result[k] = math.sqrt(max(result[k], 0.0))
    return result


def boundary_at(p: Problem, distances: Array, taus: Array) -> Array:
    """B at any times to expiry up to the problem's own, from the distances at the nodes."""
    between = interpolate(interpolation_matrix(p, chebyshev_nodes(p, distances.size), taus), distances)
    return np.exp(np.array([zero_volatility_boundary(p, tau) for tau in taus]) - p.side * between)
