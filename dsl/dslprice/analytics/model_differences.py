"""A sweep over models: each one's price less that of the first, at the same point of the other sweeps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dslprice.pricing.valuation import Valuation


class Figure(NamedTuple):
    """A number with its two-sided bound, if it has one."""

    value: float
    error: float | None


def compared_figure(valuation: Valuation) -> Figure | None:
    """What models are compared by: the price or, where the price was given, the value solved for."""
    if valuation.solved:
        return Figure(next(iter(valuation.solved.values())), valuation.solved_error)
    return None if valuation.price is None else Figure(valuation.price, valuation.error)


def differences(points: Sequence[Valuation]) -> list[Figure | None]:
    """For each point of one sweep, its figure less the first model's; the bound is the sum of their bounds.

    It is `None` for the first model, and where there is no one figure of the same kind to compare with.
    """
    first = points[0].trade.swept_model
    names = list(points[0].trade.swept_numbers)
    bases = {_at(point, names): point for point in points if point.trade.swept_model == first}
    return [None if p.trade.swept_model == first else _difference(p, bases.get(_at(p, names))) for p in points]


def _at(point: Valuation, names: list[str]) -> tuple[float | None, ...]:
    return tuple(map(point.trade.swept_numbers.get, names))


def _difference(point: Valuation, base: Valuation | None) -> Figure | None:
    if base is None or list(point.solved or ()) != list(base.solved or ()):
        return None
    own, other = compared_figure(point), compared_figure(base)
    if own is None or other is None:
        return None
    error = None if own.error is None or other.error is None else own.error + other.error
    return Figure(own.value - other.value, error)
