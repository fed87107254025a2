"""The domain in z, and Dirichlet conditions at its ends: they lie where the option has no time value left."""

from __future__ import annotations

import math

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined
from dslprice_engines.pde.vecer import error_budget
from dslprice_engines.pde.vecer.account import Account

_MOST_EXPONENT = 100.0
_PAST_HOLDING = 1.3
"""Where exercise is certain above q, the domain ends at this multiple of today's, which is the greatest."""


def tail_distance(z_variance: float, variance: float, deviations: float) -> float:
    """How far from the kink Z must start for the time value to be that many standard deviations in the tail.

    `z_variance` is that of Z at the kink, and `variance` is σ²T. Far from q, Z moves as a lognormal variable does.
    """
    deviation = math.sqrt(variance)
    return math.sqrt(z_variance) * math.expm1(min(deviations * deviation + 0.5 * variance, _MOST_EXPONENT)) / deviation


def domain(account: Account, least_holding: float, z_variance: float, variance: float) -> tuple[float, float]:
    """The least and the greatest z of the mesh."""
    size = max(abs(account.holding), abs(least_holding), abs(account.z))
    far = min(tail_distance(z_variance, variance, error_budget.DOMAIN_DEVIATIONS), error_budget.WIDEST_DOMAIN * size)
    far = max(far, 2 * abs(account.z))
    # Z cannot fall through q. So above a q that is never below the kink, exercise is certain.
    return -far, min(far, _PAST_HOLDING * account.holding) if least_holding >= 0 else far


@inlined
def apply_dirichlet(left: Array, right: Array, change: Array) -> None:
    """Set the end rows of a system for the change in u, so that the ends keep their payoff."""
    left[0] = right[0] = left[-1] = right[-1] = 0.0
    change[0] = change[-1] = 0.0
