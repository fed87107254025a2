"""Report a stopping boundary that is known as a function of the time left."""

from __future__ import annotations

from collections.abc import Callable

from dslprice.plugin import BoundaryPoint

_STEPS = 48


def times_left(expiry: float) -> list[float]:
    """Times to expiry from today's to 0, concentrated near 0, where a boundary moves like √τ."""
    return [expiry * (step / _STEPS) ** 2 for step in range(_STEPS, -1, -1)]


def sample_boundary(critical_spot: Callable[[float], float], expiry: float, above: bool) -> tuple[BoundaryPoint, ...]:
    """The exercise regions over time, for a holder who stops `above` the critical spot, or else below it."""
    points = []
    for time_left in times_left(expiry):
        spot = max(critical_spot(time_left), 0.0)
        region = (spot, None) if above else (0.0, spot)
        points.append(BoundaryPoint(expiry - time_left, (region,) if above or spot else ()))
    return tuple(points)
