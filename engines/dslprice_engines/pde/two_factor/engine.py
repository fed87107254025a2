"""`adi`: any clauses on the spot alone, under Heston.

Heston's equation in the spot and the variance is solved on stretched grids by alternating directions, with the
modified Craig–Sneyd scheme and a damped start. A right to stop enters by Ikonen and Toivanen's splitting. All steps are
refined together until Richardson extrapolation meets the tolerance.
"""

from __future__ import annotations

from typing import Any

from dslprice.plugin import GBM, Contract, Engine, Estimate, Heston, Model, Parameter, Request, known_value
from dslprice_engines.pde.common.terms import GRID_TERMS

_MOST_DATES = 1500
_MOST_UPDATES = 500_000_000
_MOST_NODES = 1_000_000


class ADI(Engine):
    name = "adi"
    method = "two-factor finite differences, by alternating directions"
    models = (Heston,)
    terms = GRID_TERMS
    settings = (
        Parameter("n", "cells in the spot; pins the grid", "count", minimum=8, maximum=10_000),
        Parameter("nv", "cells in the variance; pins the grid", "count", minimum=6, maximum=1000),
        Parameter("m", "time steps; pins the grid", "count", minimum=2, maximum=50_000),
    )
    cost = 0.2
    tolerance = 2e-5

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        dates = len(contract.events)
        if dates > _MOST_DATES:
            return f"the contract has {dates:,} dates, and a two-factor grid takes at most {_MOST_DATES:,}; use mc"
        if pinned := _pinned(request):
            n, nv, m = pinned
            if n * nv > _MOST_NODES:
                return f"n × nv is {n * nv:,} nodes, above the limit of {_MOST_NODES:,}"
            if n * nv * max(m, 2 * dates) > _MOST_UPDATES:
                return f"n × nv × the time steps is above the limit of {_MOST_UPDATES:,}"
        return None

    def instead(self, contract: Contract, model: Model) -> str | None:
        if contract.paths:
            return "mc"
        return "fd" if type(model) is GBM else None

    def price(self, contract: Contract, model: Any, request: Request) -> Estimate:
        if (value := known_value(contract, model)) is not None:
            return Estimate("exact", value, 1e-15 * abs(value))
        from dslprice_engines.pde.two_factor.solver import estimate

        return estimate(contract, model, request, _pinned(request))


def _pinned(request: Request) -> tuple[int, int, int] | None:
    settings = request.settings
    return (settings.get("n", 200), settings.get("nv", 50), settings.get("m", 100)) if settings else None
