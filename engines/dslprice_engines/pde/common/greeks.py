"""Greeks on a hierarchy of grids: each is found on every level, then extrapolated and bounded as the price is.

A bumped Greek solves again under a bumped model with the nodes and steps left as they were, so that the
discretisation error cancels in the difference.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, assert_never

import attrs

from dslprice.plugin import Estimate
from dslprice_engines.numerics.refinement import Bounded, Extrapolation


class GreekExtrapolation(NamedTuple):
    """How Greeks are extrapolated over the levels of one hierarchy."""

    extrapolation: Extrapolation
    fineness: Sequence[float]
    """By level."""
    safety: float = 1.0
    """The factor on the Richardson error: derivatives converge less evenly than the price."""

    def limit(self, values: Sequence[float], other_error: float = 0.0) -> Bounded:
        """The limit of a Greek's values by level. `other_error` is what comparing the levels does not show."""
        value, richardson_error = self.extrapolation(values, self.fineness)
        return Bounded(value, self.safety * richardson_error + other_error)


class Difference(Enum):
    """A finite difference in a model's parameter."""

    FORWARD = auto()
    """Of first order, from one more solution."""
    CENTRAL = auto()
    """Of second order, from two."""
    THREE_POINT_FORWARD = auto()
    """Of second order, from two, for a parameter that cannot be moved down."""


class Bumped(NamedTuple):
    """A price's derivative in a parameter."""

    slopes: list[float]
    """By level."""
    curvature_term: float | None
    """On the finest level, half the bump times the second derivative, if the difference shows it."""


def bumped(
    prices: Sequence[float], repriced: Callable[[float], Sequence[float]], bump: float, difference: Difference
) -> Bumped:
    """Differentiate the `prices` by level. `repriced(shift)` gives them on the same grids with the parameter moved."""
    raised = repriced(bump)
    forward = [(up - base) / bump for base, up in zip(prices, raised, strict=True)]
    match difference:
        case Difference.FORWARD:
            return Bumped(forward, None)
        case Difference.CENTRAL:
            triples = zip(repriced(-bump), prices, raised, strict=True)
        case Difference.THREE_POINT_FORWARD:
            triples = zip(prices, raised, repriced(2 * bump), strict=True)
        case _:
            assert_never(difference)
    terms = [(high - 2 * middle + low) / (2 * bump) for low, middle, high in triples]
    return Bumped([slope - term for slope, term in zip(forward, terms, strict=True)], terms[-1])


def with_greeks(estimate: Estimate, greeks: Mapping[str, Bounded]) -> Estimate:
    """The estimate with these Greeks and their bounds."""
    return attrs.evolve(
        estimate,
        greeks={name: greek.value for name, greek in greeks.items()},
        greek_errors={name: greek.error for name, greek in greeks.items()},
    )
