"""A model's local variance as engines read it: on arrays, and checked."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dslprice.contracts.arrays import Array, Mask, Values
from dslprice.contracts.parameters import NotFinite

if TYPE_CHECKING:
    from dslprice.models.abilities import HasLocalVariance


class BadVolatility(NotFinite):
    """The local volatility is negative or not finite where the spot can go: the trade's fault, not an engine's."""


def checked_local_variance(model: HasLocalVariance, spot: Values, time: Values, where: Mask = True) -> Array:
    """σ(S, t)², with only the dimensions on which it depends. `spot`, `time` and `where` broadcast.

    It must be finite and not negative `where` the spot can go, or `BadVolatility` names the fault nearest to today's
    spot. Elsewhere, and at a spot of 0, which is absorbed, 0 replaces a bad value.
    """
    import numpy as np

    spot, time = np.asarray(spot, dtype=float), np.asarray(time, dtype=float)
    with np.errstate(all="ignore"):
        variance = np.asarray(model.local_variance(spot, time), dtype=float)
    if variance.min(initial=0.0) >= 0 and variance.max(initial=0.0) < np.inf:
        return variance
    sound = (variance >= 0) & (variance < np.inf)
    bad, spots, times, values = np.broadcast_arrays(~sound & where & (spot > 0), spot, time, variance)
    if bad.any():
        spots, times, values = spots[bad], times[bad], values[bad]
        nearest = np.lexsort((times, np.abs(np.log(spots / model.S))))[0]
        fault = "negative" if values[nearest] < 0 else "not a finite number"
        raise BadVolatility(f"the local volatility is {fault} at S={spots[nearest]:.6g}, t={times[nearest]:.6g}")
    return np.where(sound, variance, 0.0)
