"""The value at any spot, given the boundary: the European option, plus or minus a flow on one side of it.

An installment loses its fees while it is kept. An American option gains rK − DS, or the reverse, while the spot is
where it would be exercised. A spot near the boundary, or one that a strong drift carries across it, puts a sharp step
in the integrand, so panels are halved until each is resolved.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice_engines.integral.collocation import european
from dslprice_engines.integral.curve import Array, certain_boundary, eased, fill_basis, interpolate, place_nodes
from dslprice_engines.integral.problem import Problem
from dslprice_engines.numerics.elementary import exp, normal_cdf, normal_pdf
from dslprice_engines.numerics.jit import kernel

_POINTS = 32
_MOST_PANELS = 400
_MOST_HALVINGS = 30


def panel_rule() -> Array:
    """Lobatto's points and weights on [0, 1], and rows that read off two middle and two top Legendre coefficients.

    The rule holds both ends, so that no step can hide outside its points.
    """
    legendre = np.polynomial.legendre
    top = np.eye(_POINTS)[-1]
    inner = legendre.legroots(legendre.legder(top)).real  # They are real, but from numpy 2.5 their type is complex.
    x = np.concatenate([[-1.0], inner, [1.0]])
    x[1:-1] -= legendre.legval(x[1:-1], legendre.legder(top)) / legendre.legval(x[1:-1], legendre.legder(top, 2))
    polynomials = legendre.legvander(x, _POINTS - 1).T
    weights = 1 / (_POINTS * (_POINTS - 1) * polynomials[-1] ** 2)
    readers = weights * polynomials / ((weights * polynomials**2).sum(axis=1, keepdims=True))
    return np.array([(x + 1) / 2, weights, *readers[[_POINTS // 2 - 1, _POINTS // 2, -2, -1]]])


@kernel
def value_at(
    p: Problem, depths: Array, x: float, tau: float, rule: Array, accuracy: float, greeks: bool
) -> tuple[float, float, float, float]:
    """V, S·∂V/∂S and S²·∂²V/∂S² at a log spot x where the holder waits, and the quadrature's error in V.

    The derivatives are resolved only if `greeks` asks for them.
    """
    direction = -p.side if p.american else p.side
    value, exposure, convexity = european(p, direction, x, tau)
    clock, basis, work = np.empty(depths.size), np.empty((depths.size + 1, _POINTS)), np.empty((7, _POINTS))
    times = np.empty(depths.size)
    place_nodes(p, clock, times)
    ends = np.empty(_MOST_HALVINGS + 1)
    start, ends[0], ends[1], waiting, error = 0.0, 1.0, 0.35, 1, 0.0  # One panel is hardly ever enough.
    for panel in range(_MOST_PANELS + _MOST_HALVINGS + 1):
        end = ends[waiting]
        for k in range(_POINTS):
            root, slope = eased(start + (end - start) * rule[0, k])
            work[0, k] = max(tau * root * root, 1e-60 * tau)
            work[1, k] = max(tau - work[0, k], 0.0)
            work[2, k] = 2.0 * tau * root * slope * (end - start) * rule[1, k]
        fill_basis(p, clock, times, work[1], basis)
        interpolate(basis, depths, work[3])
        _flows(p, direction, x, work)
        # dt/dv vanishes at both ends, where it would hide a step: the test keeps a little weight there.
        least = 0.003 * (work[0, _POINTS - 1] - work[0, 0])
        for k in range(_POINTS):
            work[3, k] = work[4, k] * (work[2, k] / rule[1, k] + least)
        doubt = _doubt(rule, work[3])
        resolved = doubt <= accuracy
        if greeks:
            for k in range(_POINTS):
                work[3, k] = work[6, k] * work[2, k] / rule[1, k]
            resolved = resolved and _doubt(rule, work[3]) <= 1e-7 * (1.0 + abs(convexity))
        if not resolved and waiting < _MOST_HALVINGS and panel < _MOST_PANELS:
            waiting += 1
            ends[waiting] = 0.5 * (start + end)
            continue
        for k in range(_POINTS):
            value += work[2, k] * work[4, k]
            exposure += work[2, k] * work[5, k]
            convexity += work[2, k] * work[6, k]
        start, waiting, error = end, waiting - 1, error + 2.0 * doubt
        if waiting < 0:
            break
    return value, exposure, convexity, error


@kernel
def _flows(p: Problem, direction: float, x: float, work: Array) -> None:
    """From rows 0, 1 and 3 (t, τ − t, the depth), fill rows 4 to 6: the expected flow and its two derivatives."""
    sign = 1.0 if p.american else -1.0
    t, left, depth, flow, first, second = work[0], work[1], work[3], work[4], work[5], work[6]
    for k in range(_POINTS):
        depth[k] = certain_boundary(p, left[k]) - p.side * depth[k]
    for k in range(_POINTS):
        deviation = p.sigma * math.sqrt(t[k])
        d2 = (x - depth[k] + (p.r - p.D) * t[k]) / deviation - 0.5 * deviation
        cash, stock = sign * p.fee * exp(-p.r * t[k]), -sign * p.refund * exp(x - p.D * t[k])
        held = stock * normal_cdf(direction * (d2 + deviation))
        by_cash = direction * cash * normal_pdf(d2) / deviation
        by_stock = direction * stock * normal_pdf(d2 + deviation) / deviation
        flow[k] = cash * normal_cdf(direction * d2) + held
        first[k] = held + by_cash + by_stock
        second[k] = -(by_cash * (d2 + deviation) + by_stock * d2) / deviation


@kernel
def _doubt(rule: Array, values: Array) -> float:
    """A panel's error: its top Legendre coefficients, less where they are falling fast."""
    middle_odd = middle_even = top_even = top_odd = 0.0
    for k in range(_POINTS):
        middle_odd += rule[2, k] * values[k]
        middle_even += rule[3, k] * values[k]
        top_even += rule[4, k] * values[k]
        top_odd += rule[5, k] * values[k]
    middle, top = abs(middle_odd) + abs(middle_even), abs(top_even) + abs(top_odd)
    # A kink's coefficients fall sixfold from middle to top, so only a far steeper fall is taken to go on.
    return 0.5 * top if 30.0 * top >= middle else 450.0 * top * (top / middle) ** 2
