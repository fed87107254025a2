"""The time schemes: BDF2 with variable steps, and the θ-scheme, on nodes that may move.

With v₁ and v₂ the values one and two steps later, and f the source, a step of length Δt back in time solves

    v − implicit·Δt·(L·v + f) = last·v₁ − prior·v₂ + explicit·Δt·(L·v₁ + f₁),

where all that is later is discounted exactly. The drift in L is fitted so that the step carries S itself exactly.
So a value that is linear in the spot has no error, however the nodes move.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined
from dslprice_engines.pde.one_factor.obstacle import ABOVE_SUBNORMAL, System
from dslprice_engines.pde.one_factor.operator import Coefficients


class TimeScheme(NamedTuple):
    """The θ-scheme with this weight on the implicit side, or BDF2, whose first step is the θ-scheme's with θ = 1."""

    theta: float
    is_bdf2: bool = False

    @property
    def order(self) -> int:
        return 2 if self.is_bdf2 or self.theta == 0.5 else 1

    @property
    def is_conditionally_stable(self) -> bool:
        return self.theta < 0.5

    def instability(self, stiffness: float) -> float:
        """Above 1 if a step amplifies the shortest waves, given the greatest σ²·Δt over a squared cell in logs."""
        return (1 - 2 * self.theta) * stiffness


BDF2 = TimeScheme(1.0, is_bdf2=True)


class Step(NamedTuple):
    """The weights of one step."""

    length: float
    implicit: float
    explicit: float
    discount: float
    """Over this step."""
    last_value: float
    prior_value: float
    """The weights `last` and `prior`, discounted."""
    last_spot: float
    prior_spot: float
    """The same weights, divided by the forward's growth."""
    slope_discount: float
    """What the step makes of the slope of a linear value: exp(−D·Δt)."""


@inlined
def step_of(scheme: TimeScheme, coefficients: Coefficients, length: float, previous: float, root_time: bool) -> Step:
    """The step of this length, after one of length `previous`, which is 0 for the first.

    With `root_time` BDF2 differentiates in the count of steps, that is in √τ, and not in time.
    """
    prior = 0.0
    implicit = scheme.theta
    if scheme.is_bdf2 and previous > 0:
        ratio = 1.0 if root_time else length / previous
        prior = ratio * ratio / (1 + 2 * ratio)
        implicit = 1 - prior * previous / length
    last = 1 + prior
    discount = math.exp(-coefficients.rate * length)
    inverse_growth = math.exp(-coefficients.drift * length)
    return Step(
        length=length,
        implicit=implicit,
        explicit=1 - scheme.theta,
        discount=discount,
        last_value=last * discount,
        prior_value=prior * math.exp(-coefficients.rate * (length + previous)),
        last_spot=last * inverse_growth,
        prior_spot=prior * math.exp(-coefficients.drift * (length + previous)),
        slope_discount=discount / inverse_growth,
    )


@inlined
def fit_drifts(step: Step, spots: Array, last: Array, prior: Array, drifts: Array) -> None:
    """Fill in Δt·μ for each node, the drift relative to the mesh, given where the nodes are now and were before."""
    for i in range(spots.size):
        history = step.last_spot * last[i] - step.prior_spot * prior[i]
        drifts[i] = (spots[i] - history) / (step.implicit * spots[i] + step.explicit * history)
    if spots[0] == 0:  # A spot of 0 stays there.
        drifts[0] = 0.0


@inlined
def start_right_side(step: Step, last: Array, prior: Array, source: Array, last_source: Array, known: Array) -> None:
    """Fill in the right side from the `last` and `prior` values and the source: all but the term in L·v₁."""
    for i in range(known.size):
        history = step.last_value * last[i] - step.prior_value * prior[i]
        flow = step.implicit * source[i] + step.explicit * step.discount * last_source[i]
        known[i] = history + step.length * flow + ABOVE_SUBNORMAL


@inlined
def add_explicit_part(step: Step, last: Array, system: System) -> None:
    """Add the term in L·v₁ to the right side. The system must hold the weights of Δt·L on the `last` nodes."""
    for i in range(1, last.size - 1):
        change = system.left[i] * (last[i - 1] - last[i]) + system.right[i] * (last[i + 1] - last[i])
        system.known[i] += step.explicit * step.discount * change


@inlined
def form_matrix(step: Step, system: System) -> None:
    """Turn the weights of Δt·L into the matrix 1 − implicit·Δt·L."""
    for i in range(system.diagonal.size):
        system.left[i] *= step.implicit
        system.right[i] *= step.implicit
        system.diagonal[i] = 1 + system.left[i] + system.right[i]
