"""`vecer`: max(±(average − K₁·S − K₂), 0) on any arithmetic average, under GBM with or without curves.

A traded account replicates average − K₁·S − K₂. Counted in shares, its value Z is a martingale with
dZ = σ·(level(t) − Z) dW, where the level is the number of shares that it holds. So the option is the share's value
times u(0, Z₀), where uₜ + ½σ²(level(t) − z)²·u_zz = 0 and u(T, z) = max(±z, 0): Večeř's equation, as derived in
Polhorský (2013), section 4. It is solved by Crank–Nicolson on nested grids, and extrapolated twice.
"""

from __future__ import annotations

from typing import Any

from dslprice.plugin import GBM, Contract, Engine, Estimate, Request, Term, shapes

_MOST_FIXINGS = 50_000
_MOST_VARIANCE = 1000.0


class Vecer(Engine):
    name = "vecer"
    method = "Večeř's PDE"
    models = (GBM,)
    shapes = (shapes.Asian,)
    terms = frozenset({Term.CURVES})
    cost = 4e-3

    def decline(self, contract: Contract, model: Any, request: Request) -> str | None:
        option: Any = contract.shape
        if len(option.average.times or ()) > _MOST_FIXINGS:
            return f"takes at most {_MOST_FIXINGS:,} fixings; a continuous average is as good as so many"
        if model.variance(0.0, contract.expiry) > _MOST_VARIANCE:
            return f"sigma²·T is above {_MOST_VARIANCE:g}, which its grids cannot resolve"
        if not all(1e-50 < factor(0.0, contract.expiry) < 1e50 for factor in (model.growth, model.discount)):
            return "the rates compound beyond the range of floating point over this expiry"
        return None

    def price(self, contract: Contract, model: GBM, request: Request) -> Estimate:
        from dslprice_engines.pde.vecer import pricing

        return pricing.price(contract, model, request)
