"""Five approximations for a fixed-strike arithmetic Asian under a lognormal model with no curves.

They follow Polhorský (2013), sections 2 and 3. Each takes a continuous or a discrete average, with weights, a later
start or a part already fixed. That part comes off the strike; where it makes exercise certain, all give the exact
price. None has an error bound.
"""

from __future__ import annotations

from typing import ClassVar, cast

from dslprice.plugin import Contract, Engine, Estimate, HasBlackVolatility, Request, shapes

_Asian = shapes.Asian | shapes.GeometricAsian
_LARGEST_EXPONENT = 300


class Approximation(Engine):
    """An engine that runs one formula for a fixed-strike Asian."""

    kind = "approximation"
    models = (HasBlackVolatility,)
    shapes: ClassVar[tuple[type[shapes.Shape], ...]] = (shapes.Asian,)
    cost = 1e-4
    formula: ClassVar[str]
    """Its function in `formulas`."""

    def decline(self, contract: Contract, model: HasBlackVolatility, request: Request) -> str | None:
        option = cast(_Asian, contract.shape)
        if option.spot_weight:
            other = "vecer" if type(option) is shapes.Asian else "closed-form or mc"
            return f"approximates fixed strikes only; use {other}"
        r, D, sigma = model.constants()
        if (abs(r) + abs(D) + sigma * sigma) * contract.expiry > _LARGEST_EXPONENT:
            return "the moments of the average are beyond the range of floating point over this expiry"
        return None

    def price(self, contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
        from dslprice_engines.analytic.asian_approximations import formulas

        return formulas.estimate(getattr(formulas, self.formula), cast(_Asian, contract.shape), model, request.greeks)


class KemnaVorst(Approximation):
    name = "kemna-vorst"
    method = "the geometric average in the arithmetic one's place"
    shapes = (shapes.Asian, shapes.GeometricAsian)
    formula = "geometric"


class TurnbullWakeman(Approximation):
    name = "turnbull-wakeman"
    method = "a lognormal with the average's first two moments"
    formula = "lognormal"


class Levy(TurnbullWakeman):
    """Levy's formula is written differently from Turnbull and Wakeman's, but is the same number."""

    name = "levy"


class Curran(Approximation):
    name = "curran"
    method = "conditioning on the geometric average"
    formula = "conditioned"


class Zhang(Approximation):
    name = "zhang"
    method = "Večeř's PDE with its diffusion frozen at the strike"
    formula = "normal"
