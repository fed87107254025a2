"""Report a stopping boundary that is known as a function of the time left."""

from __future__ import annotations

from collections.abc import Callable

from dslprice.plugin import BoundaryPoint

_STEPS = 48


def times_left(expiry: float) -> list[float]:
    """From today to expiry, crowded at the end, where edges move like √τ."""
    return [expiry * (step / _STEPS) ** 2 for step in range(_STEPS, -1, -1)]


def sample_boundary(edge: Callable[[float], float], expiry: float, above: bool) -> tuple[BoundaryPoint, ...]:
    """The holder stops `above` the edge, or else below it."""
    points = []
    for time_left in times_left(expiry):
        spot = max(edge(time_left), 0.0)
        points.append(BoundaryPoint(expiry - time_left, ((spot, None),) if above else ((0.0, spot),) if spot else ()))
    return tuple(points)
