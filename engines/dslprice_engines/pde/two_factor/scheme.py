"""One time step of the modified Craig–Sneyd scheme of in 't Hout and Welfert.

The operator is A = A₀ + A_S + A_v: the mixed derivative, the terms in the spot, and the terms in the variance. With
P = (I − θ·Δt·A_S)(I − θ·Δt·A_v) and a source s, the change in V over one step is δ₂:

    P δ₁ = Δt (A V + s)
    P δ₂ = Δt (A V + s) + Δt (½ A₀ + (½ − θ)(A_S + A_v)) δ₁

The lines in the spot must be solved first. The other order is unstable on fine grids: it carries stiff modes to v = 0,
where no diffusion in the spot damps them.
"""

from __future__ import annotations

import numpy as np

from dslprice_engines.numerics.jit import kernel
from dslprice_engines.pde.two_factor.differences import VarianceTerms
from dslprice_engines.pde.two_factor.kernels import (
    DRIFT_ABOVE,
    DRIFT_BELOW,
    apply_operator,
    factor_spot,
    factor_variance,
    improve_policy,
    policy_right_side,
    solve_spot,
    solve_variance,
    undo_variance,
)

Array = np.ndarray

THETA = 1 / 3
"""The least weight at which the scheme is stable for every correlation, and the one that damps stiff modes best."""
_MOST_POLICIES = 20
_RIGHT, _CHANGE, _NO_PUSH = range(3)


class Scheme:
    """Steps values of one shape back in time."""

    def __init__(self, rows: int, variance: VarianceTerms, slack: float) -> None:
        """A holder who gains less than `slack` by changing their mind need not."""
        self.variance, self.slack = variance, slack
        columns = len(variance.nodes)
        self.pressure, self._push, self._floor = np.zeros((3, rows, columns))
        """`pressure` is the rate at which the right to stop holds the value up: positive just where the holder stops.

        It is carried from step to step as a source, as Ikonen and Toivanen do, so that all the stages feel it.
        """
        self._work, self._factors = np.zeros((3, rows, columns)), np.zeros((rows, 3, columns))
        self._ends = np.zeros((2, columns))

    def step(
        self,
        values: Array,
        spot_terms: Array,
        span: float,
        barriers: dict[int, Array],
        cost: Array | None,
        stop: Array | None,
        damped: bool,
    ) -> None:
        """Move `values` back by `span`. `barriers` gives rows 0 and −1 new values, and `stop` is the new stop amount.

        A damped step is Douglas's, δ₁ with θ = 1, which is of first order.
        """
        for row, value in barriers.items():
            self._ends[row] = value
        source = self.pressure if cost is None else self.pressure - cost
        given, (nodes, bands, mixed) = (0 in barriers, -1 in barriers), self.variance
        _advance(
            values, spot_terms, nodes, bands, mixed, source, self._ends, given, span, damped, self._work, self._factors
        )
        if stop is not None:
            self._hold_above(stop, spot_terms, values, span, span if damped else 0.5 * span)
            for row in barriers:
                self.pressure[row] = 0.0

    def _hold_above(self, stop: Array, spot_terms: Array, values: Array, span: float, implicit: float) -> None:
        """Correct the pressure, and the values by their response to that along the spot.

        Ikonen and Toivanen take the response to be local. At a kink or a jump in the stop amount, where the pressure
        is concentrated on one node, it would then lag by many steps.
        """
        # With the drift taken upwind the matrix is monotone, and policy iteration cannot cycle.
        terms, drifts = spot_terms.copy(), slice(DRIFT_BELOW, DRIFT_ABOVE + 1)
        terms[drifts] += np.abs(terms[drifts])
        nodes, push, change = self.variance.nodes, self._push, self._work[_CHANGE]
        before = np.multiply(self.pressure, span, out=self._work[_RIGHT])
        floor = np.subtract(stop, values, out=self._floor)
        np.copyto(push, before)
        for _ in range(_MOST_POLICIES):
            policy_right_side(before, floor, push, change)
            factor_spot(terms, nodes, implicit, push, self._factors)
            solve_spot(self._factors, change)
            if not improve_policy(terms, nodes, implicit, before, floor, change, push, self.slack):
                break
        np.divide(push, span, out=self.pressure)
        values += change
        np.maximum(values, stop, out=values)


@kernel
def _advance(
    values: Array,
    spot_terms: Array,
    variances: Array,
    bands: Array,
    mixed: Array,
    source: Array,
    ends: Array,
    given: tuple[bool, bool],
    span: float,
    damped: bool,
    work: Array,
    spot_factors: Array,
) -> None:
    n, m = values.shape
    right, change, variance_factors = work[_RIGHT], work[_CHANGE], np.zeros((5, m))
    implicit = span if damped else THETA * span
    factor_spot(spot_terms, variances, implicit, work[_NO_PUSH], spot_factors)
    factor_variance(bands, implicit, variance_factors)
    _scale_into(source, span, right)
    apply_operator(values, spot_terms, variances, bands, mixed, span, span, right)
    for stage in range(1 if damped else 2):
        if stage:
            apply_operator(change, spot_terms, variances, bands, mixed, 0.5 * span, 0.5 * span - implicit, right)
        _scale_into(right, 1.0, change)
        for end in range(2):
            if given[end]:
                undo_variance(bands, implicit, ends[end], values[end * (n - 1)], change[end * (n - 1)])
        solve_spot(spot_factors, change)
        solve_variance(variance_factors, change)
    total, added = values.ravel(), change.ravel()
    for k in range(n * m):
        total[k] += added[k]


@kernel
def _scale_into(array: Array, factor: float, out: Array) -> None:
    source, target = array.ravel(), out.ravel()
    for k in range(len(source)):
        target[k] = factor * source[k]
