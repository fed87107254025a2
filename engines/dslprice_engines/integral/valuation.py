"""Kim's formula: the value at any spot, given the boundary, as the European option plus the integral of a cash flow.

An installment loses its fees while it is kept. An American option gains rK − DS, or the reverse, while the spot is
where it would be exercised. A spot near the boundary, or one that a strong drift carries across it, puts a sharp step
in the integrand, so the quadrature is adaptive: panels are halved until each is resolved.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from dslprice.plugin import Array
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.interpolation import (
    chebyshev_nodes,
    interpolate,
    interpolation_matrix,
    zero_volatility_boundary,
)
from dslprice_engines.integral.problem import Problem
from dslprice_engines.numerics.elementary import exp, normal_cdf, normal_pdf
from dslprice_engines.numerics.jit import inlined, kernel

_POINTS = 32
_MOST_PANELS = 400
_MOST_HALVINGS = 30
_FIRST_CUT = 0.35
"""One panel is hardly ever enough, so [0, 1] starts as two."""
_GRADING = 16.0
"""Next to the boundary, panels shrink by this factor until the first is within it of the spot's gap in deviations."""
_LEAST_GAP = 1e-7
"""What a step can hide goes as the square of the gap, so below this it is lost in rounding."""
_END_WEIGHT = 0.003
"""dt/dv vanishes at both ends, where it would hide a step. The error test adds this share of a panel's time to it."""


class Value(NamedTuple):
    """A value V, with S·∂V/∂S and S²·∂²V/∂S²."""

    value: float
    cash_delta: float
    cash_gamma: float


def _lobatto_rule() -> tuple[Array, Array, Array]:
    """Lobatto's points and weights on [0, 1], and the rows that give two middle and two top Legendre coefficients.

    The rule holds both ends, so that no step can hide outside its points.
    """
    slope = legendre.Legendre.basis(_POINTS - 1).deriv()
    inner = slope.roots().real  # They are real, but from numpy 2.5 their type is complex.
    inner -= slope(inner) / slope.deriv()(inner)
    x = np.concatenate([[-1.0], inner, [1.0]])
    polynomials = legendre.legvander(x, _POINTS - 1).T
    weights = 1 / (_POINTS * (_POINTS - 1) * polynomials[-1] ** 2)
    transform = weights * polynomials / ((weights * polynomials**2).sum(axis=1, keepdims=True))
    return (x + 1) / 2, weights, transform[[_POINTS // 2 - 1, _POINTS // 2, -2, -1]]


_ABSCISSAS, _WEIGHTS, _LEGENDRE_ROWS = _lobatto_rule()


@inlined
def root_time(v: float) -> tuple[float, float]:
    """The substitution √(t/τ) for v in [0, 1], and its slope. It makes both √t and √(τ − t) smooth in v."""
    return 0.5 * v * (3.0 - v * v), 1.5 * (1.0 - v * v)


@kernel
def european(p: Problem, side: float, x: float, tau: float) -> Value:
    """Black and Scholes's formula at the spot eˣ."""
    deviation = p.sigma * math.sqrt(tau)
    d1 = (x + (p.r - p.D) * tau) / deviation + 0.5 * deviation
    stock = math.exp(x - p.D * tau)
    held = 0.5 * side * stock * math.erfc(-side * d1 / math.sqrt(2.0))
    owed = 0.5 * side * math.exp(-p.r * tau) * math.erfc(-side * (d1 - deviation) / math.sqrt(2.0))
    return Value(held - owed, held, stock * normal_pdf(d1) / deviation)


@kernel
def continuation_value(
    p: Problem, distances: Array, x: float, tau: float, accuracy: float, greeks: bool
) -> tuple[Value, float]:
    """The value at a spot eˣ in the continuation region, and a bound on the quadrature's error in it.

    `accuracy` is the error allowed in each panel. The derivatives are resolved only if `greeks` asks for them.
    """
    value, cash_delta, cash_gamma = european(p, -p.side if p.american else p.side, x, tau)
    error = 0.0
    nodes = chebyshev_nodes(p, distances.size)
    times = np.empty(_POINTS)
    taus = np.empty(_POINTS)
    jacobians = np.empty(_POINTS)
    ends = np.empty(_MOST_HALVINGS + 1)  # A stack of the right ends of the panels still to do.
    ends[0] = 1.0
    ends[1] = _FIRST_CUT
    top = 1
    if tau == p.expiry:  # A spot just off the boundary puts a step at short times, which one panel would overlook.
        gap = abs(x - zero_volatility_boundary(p, tau) + p.side * distances[-1]) / (p.sigma * math.sqrt(tau))
        while ends[top] > _GRADING * max(gap, _LEAST_GAP):
            top += 1
            ends[top] = ends[top - 1] / _GRADING
    start = 0.0
    for panel in range(_MOST_PANELS + _MOST_HALVINGS + 1):
        end = ends[top]
        for k in range(_POINTS):
            root, slope = root_time(start + (end - start) * _ABSCISSAS[k])
            times[k] = max(tau * root * root, 1e-60 * tau)  # d₂ divides by √t.
            taus[k] = max(tau - times[k], 0.0)
            jacobians[k] = 2.0 * tau * root * slope * (end - start)
        between = interpolate(interpolation_matrix(p, nodes, taus), distances)
        flows, delta_flows, gamma_flows = _expected_flows(p, x, times, taus, between)
        panel_error = _panel_error(flows, jacobians, _END_WEIGHT * (times[-1] - times[0]))
        resolved = panel_error <= accuracy
        if greeks and resolved:
            allowed = error_budget.GAMMA_PANEL_ERROR * (1.0 + abs(cash_gamma))
            resolved = _panel_error(gamma_flows, jacobians, 0.0) <= allowed
        if not resolved and top < _MOST_HALVINGS and panel < _MOST_PANELS:
            top += 1
            ends[top] = 0.5 * (start + end)
            continue
        for k in range(_POINTS):
            weight = jacobians[k] * _WEIGHTS[k]
            value += weight * flows[k]
            cash_delta += weight * delta_flows[k]
            cash_gamma += weight * gamma_flows[k]
        error += error_budget.QUADRATURE_SAFETY * panel_error
        if top == 0:
            break
        top -= 1
        start = end
    return Value(value, cash_delta, cash_gamma), error


@kernel
def _expected_flows(p: Problem, x: float, times: Array, taus: Array, distances: Array) -> tuple[Array, Array, Array]:
    """Kim's integrand at times t, with its S·∂/∂S and S²·∂²/∂S². The boundary is read at `taus` and `distances`."""
    sign = 1.0 if p.american else -1.0  # An American gains the flow past the boundary; an installment pays it before.
    side = -sign * p.side
    rows = np.empty((4, _POINTS))
    for k in range(_POINTS):
        rows[3, k] = x - (zero_volatility_boundary(p, taus[k]) - p.side * distances[k])
    for k in range(_POINTS):
        t = times[k]
        deviation = p.sigma * math.sqrt(t)
        d2 = (rows[3, k] + (p.r - p.D) * t) / deviation - 0.5 * deviation
        d1 = d2 + deviation
        cash = sign * p.fee * exp(-p.r * t)
        stock = -sign * p.refund * exp(x - p.D * t)
        held = stock * normal_cdf(side * d1)
        by_cash = side * cash * normal_pdf(d2) / deviation
        by_stock = side * stock * normal_pdf(d1) / deviation
        rows[0, k] = cash * normal_cdf(side * d2) + held
        rows[1, k] = held + by_cash + by_stock
        rows[2, k] = -(by_cash * d1 + by_stock * d2) / deviation
    return rows[0], rows[1], rows[2]


@kernel
def _panel_error(flows: Array, jacobians: Array, added_weight: float) -> float:
    """A panel's error: its integrand's top Legendre coefficients, less where they are falling fast."""
    middle_odd = middle_even = top_even = top_odd = 0.0
    for k in range(_POINTS):
        integrand = flows[k] * (jacobians[k] + added_weight)
        middle_odd += _LEGENDRE_ROWS[0, k] * integrand
        middle_even += _LEGENDRE_ROWS[1, k] * integrand
        top_even += _LEGENDRE_ROWS[2, k] * integrand
        top_odd += _LEGENDRE_ROWS[3, k] * integrand
    middle = abs(middle_odd) + abs(middle_even)
    top = abs(top_even) + abs(top_odd)
    smooth = error_budget.SMOOTH_DECAY * top
    return error_budget.PANEL_ERROR * top * (1.0 if smooth >= middle else (smooth / middle) ** 2)
