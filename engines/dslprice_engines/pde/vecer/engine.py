"""`vecer`: max(±(average − K₁·S − K₂), 0) on any arithmetic average, under a lognormal model with or without curves.

A traded account replicates average − K₁·S − K₂. Counted in shares, its value Z is a martingale with
dZ = σ·(q(t) − Z) dW, where the holding q is the number of shares in it. So the option is the share's value times
u(0, Z₀), where uₜ + ½σ²(q(t) − z)²·u_zz = 0 and u(T, z) = max(±z, 0): Večeř's equation, as derived in Polhorský (2013),
section 4. It is solved by Crank–Nicolson on nested grids, and extrapolated twice.

Read on in this order: `account`, `operator`, `boundary_conditions`, `time_scheme`, `mesher`, `grid`, `pricing`.
"""

from __future__ import annotations

from typing import cast

from dslprice.plugin import Contract, Engine, Estimate, HasBlackVolatility, Request, Term, shapes

_MOST_FIXINGS = 50_000
_MOST_VARIANCE = 1000.0
_MOST_COMPOUNDING = 1e50


class Vecer(Engine):
    """The engine of Večeř's equation."""

    name = "vecer"
    method = "Večeř's PDE"
    models = (HasBlackVolatility,)
    shapes = (shapes.Asian,)
    terms = frozenset({Term.CURVES})
    cost = 2.5e-3

    def decline(self, contract: Contract, model: HasBlackVolatility, request: Request) -> str | None:
        if len(cast("shapes.Asian", contract.shape).average.times or ()) > _MOST_FIXINGS:
            return f"takes at most {_MOST_FIXINGS:,} fixings; a continuous average is as good as so many"
        if model.variance(0.0, contract.expiry) > _MOST_VARIANCE:
            return f"sigma²·T is above {_MOST_VARIANCE:g}, which its grids cannot resolve"
        factors = model.growth(0.0, contract.expiry), model.discount(0.0, contract.expiry)
        if not all(1 / _MOST_COMPOUNDING < factor < _MOST_COMPOUNDING for factor in factors):
            return "the rates compound beyond the range of floating point over this expiry"
        return None

    def price(self, contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
        from dslprice_engines.pde.vecer import pricing

        return pricing.price(cast("shapes.Asian", contract.shape), model, request)
