"""`integral`: American calls and puts, and European continuous installments, under a lognormal model with no curves.

The price is the European one plus an integral along the exercise boundary (Kim's formula), and the same formula at the
boundary itself is an equation for it. That equation is collocated at Chebyshev points, after Andersen, Lake and
Offengenden, and solved by Newton's method. The bound comes from the last three numbers of points.
Most American options never need that refinement: a fixed scheme, bounded by the equation's residual, is tried first.

Read on in this order: `problem`, `interpolation`, `collocation`, `valuation`, `refinement`, `pricing`; and for the
fixed schemes `schemes`, `fixed_collocation`, `puts`, `implied`, `arrays`.
"""

from __future__ import annotations

from collections.abc import Sequence

from dslprice.plugin import (
    Array,
    ArrayEstimate,
    ArrayTask,
    Contract,
    Engine,
    Estimate,
    HasBlackVolatility,
    Kind,
    Request,
    Task,
    shapes,
)
from dslprice_engines.common.black_scholes import has_two_boundaries
from dslprice_engines.integral.problem import MOST_COMPOUNDING


class Integral(Engine):
    """The engine of the free boundary's integral equation."""

    name = "integral"
    method = "integral equation of the free boundary"
    models = (HasBlackVolatility,)
    array_shapes = (shapes.American,)
    shapes = (shapes.American, shapes.Installment)
    cost = 6e-4

    def decline(self, contract: Contract, model: HasBlackVolatility, request: Request) -> str | None:
        r, D, _ = model.constants()
        if has_two_boundaries(contract.shape, model):
            rates = "r < D < 0 a call" if r < D else "D < r < 0 a put"
            return f"follows one boundary, but with {rates} is exercised between two; use fd"
        if max(abs(r), abs(D)) * contract.expiry > MOST_COMPOUNDING:
            return "the rates compound beyond the range of floating point over this expiry"
        return None

    def kind_for(self, contract: Contract, model: HasBlackVolatility) -> Kind:
        return "numerical" if model.black_volatility() else "exact"

    def price(self, contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
        from dslprice_engines.integral import pricing

        return pricing.price(contract, model, request)

    def price_many(self, tasks: Sequence[Task]) -> Sequence[Estimate | None]:
        from dslprice_engines.integral import pricing

        return pricing.price_many(tasks)

    def price_arrays(self, task: ArrayTask) -> ArrayEstimate:
        from dslprice_engines.integral import arrays

        return arrays.price(task)

    def imply_arrays(self, task: ArrayTask, quotes: Array) -> ArrayEstimate:
        from dslprice_engines.integral import arrays

        return arrays.imply(task, quotes)
