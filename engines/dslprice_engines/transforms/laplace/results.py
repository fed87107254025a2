"""Turn an inversion into an estimate with a bound, unless it has lost its digits."""

from __future__ import annotations

from collections.abc import Mapping

from dslprice.plugin import Declined, Estimate, Request
from dslprice_engines.numerics.inversion import Inverted


def bounded(inverted: Inverted, size: float, request: Request, greeks: Mapping[str, Inverted]) -> Estimate:
    """`size` is the scale of the amounts at stake."""
    if not inverted.error < 0.01 * size:
        raise Declined("the inversion loses its digits in double precision at these inputs")
    return Estimate(
        "numerical",
        0.0 if -inverted.error < inverted.value < 0 else inverted.value,
        inverted.error - min(inverted.value, 0.0) * (inverted.value > -inverted.error),
        {"inversion": "euler", "terms": inverted.terms},
        greeks={name: greek.value for name, greek in greeks.items()} or None,
        greek_errors={name: greek.error for name, greek in greeks.items()} or None,
        convergence=inverted.steps if request.convergence else (),
    )
