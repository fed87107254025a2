"""`zhu`, `zatko` and `dewynne`: what each assumes. Their formulas are in `formulas`."""

from __future__ import annotations

from typing import ClassVar, cast

from dslprice.plugin import Contract, Declined, Engine, Estimate, HasBlackVolatility, Parameter, Request, shapes

_Option = shapes.American | shapes.Installment


class BoundaryFormula(Engine):
    """An engine that gives the exercise boundary of one kind of option, and no price."""

    kind = "approximation"
    models = (HasBlackVolatility,)
    cost = 1e-4
    side: ClassVar[int]
    stops_above: ClassVar[bool]
    assumption: ClassVar[str] = "r > 0 and no dividend yield"
    caveat: ClassVar[tuple[str, ...]] = ()

    def assumes(self, r: float, D: float) -> bool:
        """Whether the rates meet the `assumption`."""
        return r > 0 and D == 0

    def boundary(self, time_left: float, model: HasBlackVolatility, request: Request) -> float:
        """The boundary as a multiple of the strike."""
        raise NotImplementedError

    def decline(self, contract: Contract, model: HasBlackVolatility, request: Request) -> str | None:
        r, D, sigma = model.constants()
        if not request.boundary:
            return "gives no price, only a stopping boundary: ask for it with --boundary"
        if cast(_Option, contract.shape).side != self.side:
            return f"gives the boundary of a {'call' if self.side > 0 else 'put'} only"
        if not self.assumes(r, D):
            return f"assumes {self.assumption}"
        return None if sigma > 0 else "assumes a volatility above 0"

    def price(self, contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
        from dslprice_engines.common.sampled_boundary import sample_boundary

        shape = cast(_Option, contract.shape)

        def critical_spot(time_left: float) -> float:
            return shape.strike * self.boundary(time_left, model, request)

        try:
            boundary = sample_boundary(critical_spot, shape.expiry, self.stops_above)
        except (OverflowError, ZeroDivisionError):
            raise Declined("the formula leaves the range of floating-point numbers at these inputs") from None
        return Estimate("approximation", None, notes=self.caveat, boundary=boundary)


class Zhu(BoundaryFormula):
    name = "zhu"
    method = "Zhu's approximation to the American put's boundary"
    shapes = (shapes.American,)
    side = -1
    stops_above = False

    def boundary(self, time_left: float, model: HasBlackVolatility, request: Request) -> float:
        from dslprice_engines.analytic.boundary_approximations.formulas import zhu

        return zhu(time_left, model)


class Zatko(BoundaryFormula):
    name = "zatko"
    method = "Zaťko's approximations to the installment put's boundary"
    shapes = (shapes.Installment,)
    settings = (Parameter("order", "which of the two approximations", "count", default=1, minimum=1, maximum=2),)
    side = -1
    stops_above = True
    caveat = ("this boundary does not depend on L, and can lie far from the true one",)

    def boundary(self, time_left: float, model: HasBlackVolatility, request: Request) -> float:
        from dslprice_engines.analytic.boundary_approximations.formulas import zatko

        return zatko(time_left, model, request.settings.get("order", 1))


class Dewynne(BoundaryFormula):
    name = "dewynne"
    method = "the American call's boundary near expiry"
    shapes = (shapes.American,)
    side = 1
    stops_above = True
    assumption = "r > D > 0"
    caveat = ("this boundary holds near expiry only",)

    def assumes(self, r: float, D: float) -> bool:
        return r > D > 0

    def boundary(self, time_left: float, model: HasBlackVolatility, request: Request) -> float:
        from dslprice_engines.analytic.boundary_approximations.formulas import dewynne

        return dewynne(time_left, model)
