"""Turn an inversion into an estimate with a bound, unless it has lost its digits."""

from __future__ import annotations

from collections.abc import Mapping

from dslprice.plugin import Declined, Estimate, Request
from dslprice_engines.numerics.inversion import Inverted
from dslprice_engines.transforms import error_budget as budget


def estimate_from(inverted: Inverted, size: float, request: Request, greeks: Mapping[str, Inverted]) -> Estimate:
    """The estimate of an inverted price. `size` is the scale of the amounts at stake."""
    price, error = inverted.value, inverted.error
    if not error < budget.LOST_DIGITS * size:
        raise Declined("the inversion loses its digits in double precision at these inputs")
    if -error < price < 0:
        price, error = 0.0, error - price
    return Estimate(
        "numerical",
        price,
        error,
        {"inversion": "euler", "terms": inverted.terms},
        greeks={name: greek.value for name, greek in greeks.items()} or None,
        greek_errors={name: greek.error for name, greek in greeks.items()} or None,
        convergence=inverted.steps if request.convergence else (),
    )
