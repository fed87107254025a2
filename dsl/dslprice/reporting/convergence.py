"""The table of an engine's refinement, with the observed order of convergence."""

from __future__ import annotations

import math
from typing import NamedTuple

from dslprice.registry.estimate import SAMPLED, Estimate, Refinement


class Step(NamedTuple):
    """One step of a refinement. JSON and CSV give these fields, under these names."""

    size: str
    price: float
    change: float | None
    """From the step before."""
    order: float | None
    """The order at which the changes shrink; for a sampled price, at which the errors do."""
    error: float | None
    seconds: float


def convergence_table(estimate: Estimate) -> list[Step]:
    steps = estimate.convergence
    table = []
    for index, step in enumerate(steps):
        change = step.price - steps[index - 1].price if index else None
        if estimate.kind in SAMPLED or "standard_error" in estimate.details:
            order = _order_of_errors(steps[index - 1], step) if index else None
        else:
            order = observed_order(*steps[index - 2 : index + 1]) if index >= 2 else None
        table.append(Step(step.size, step.price, change, order, step.error, step.seconds))
    return table


def _order_of_errors(coarse: Refinement, fine: Refinement) -> float | None:
    """The order at which the error falls between two steps. The changes of a sampled price are only noise."""
    if not (coarse.error and fine.error and 0 < coarse.fineness < fine.fineness):
        return None
    return math.log(coarse.error / fine.error) / math.log(fine.fineness / coarse.fineness)


def observed_order(coarse: Refinement, middle: Refinement, fine: Refinement) -> float | None:
    """The p for which price = limit + C / fineness^p fits all three steps; `None` if their changes do not shrink."""
    first, second = abs(middle.price - coarse.price), abs(fine.price - middle.price)
    if not 0 < coarse.fineness < middle.fineness < fine.fineness or second <= 1e-15 * abs(fine.price):
        return None
    before, after = math.log(middle.fineness / coarse.fineness), math.log(fine.fineness / middle.fineness)

    def ratio(order: float) -> float:
        """The first change over the second, at this order. It rises with the order, so bisection finds that."""
        return math.expm1(min(order * before, 700)) / -math.expm1(-order * after)

    low, high = 1e-3, 64.0
    if not ratio(low) < first / second < ratio(high):
        return None
    for _ in range(50):
        order = (low + high) / 2
        low, high = (order, high) if ratio(order) < first / second else (low, order)
    return low
