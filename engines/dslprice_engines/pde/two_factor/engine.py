"""`adi`: any clauses under a model with a square-root variance, such as Heston's, or on two assets.

The equation in the two factors is solved on concentrating meshes by alternating directions, with the modified
Craig–Sneyd scheme and a damped start. A right to stop enters by Ikonen and Toivanen's splitting. All steps are refined
together until Richardson extrapolation meets the tolerance.
"""

from __future__ import annotations

from dslprice.plugin import (
    Assets,
    AssetSpot,
    Contract,
    Engine,
    Estimate,
    HasBlackVolatility,
    HasSquareRootVariance,
    Model,
    OptionValue,
    Parameter,
    Request,
    S,
    Term,
    Timeline,
    TooManyRegimes,
    enumerated_timeline,
    has_ability,
    known_value,
)
from dslprice_engines.common.few_states import count_solves
from dslprice_engines.pde.common.terms import GRID_TERMS, MEMORY_TERMS
from dslprice_engines.pde.two_factor.size import Size

_MOST_DATES = 1500
_MOST_SOLVES = 5000
"""The most states × dates."""
_MOST_UPDATES = 500_000_000
_MOST_NODES = 1_000_000
_ROUNDING = 1e-15


class ADI(Engine):
    name = "adi"
    method = "two-factor finite differences, by alternating directions"
    models = (HasSquareRootVariance, Assets)
    terms = GRID_TERMS | MEMORY_TERMS | {Term.CURVES, Term.DIVIDENDS, Term.ASSETS, Term.FIGURE}
    settings = (
        Parameter("n", "cells in the spot; pins the grid", "count", minimum=8, maximum=10_000),
        Parameter("nv", "cells in the variance or second spot; pins the grid", "count", minimum=6, maximum=1000),
        Parameter("m", "time steps; pins the grid", "count", minimum=2, maximum=50_000),
    )
    cost = 0.2
    tolerance = 2e-5

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if type(model) is Assets and len(model.assets) != 2:
            return f"takes two assets, not {len(model.assets)}; use mc"
        try:
            timeline = enumerated_timeline(contract)
        except TooManyRegimes as error:
            return str(error)
        watched = (rule.trigger.underlying for rule in timeline.barriers if rule.trigger)
        if any(figure != S and type(figure) is not AssetSpot for figure in watched):
            return "needs each continuous barrier on one spot, so that it lies on a line of the mesh; use mc"
        if reason := _why_not_few_states(timeline):
            return reason
        dates = len({*timeline.dated, *(time for time, _ in model.cash_dividends())})
        if dates > _MOST_DATES:
            return f"the contract has {dates:,} dates, and a two-factor grid takes at most {_MOST_DATES:,}; use mc"
        if request.settings:
            n, nv, m = Size(**request.settings)
            if n * nv > _MOST_NODES:
                return f"n × nv is {n * nv:,} nodes, above the limit of {_MOST_NODES:,}"
            if n * nv * max(m, 2 * dates) > _MOST_UPDATES:
                return f"n × nv × the time steps is above the limit of {_MOST_UPDATES:,}"
        return None

    def instead(self, contract: Contract, model: Model) -> str | None:
        if contract.paths:
            return "mc"
        return "fd" if has_ability(model, HasBlackVolatility) else None

    def price(self, contract: Contract, model: HasSquareRootVariance | Assets, request: Request) -> Estimate:
        if (value := known_value(contract, model)) is not None:
            return Estimate("exact", value, _ROUNDING * abs(value))
        import numpy as np

        with np.errstate(all="ignore"):
            if isinstance(model, Assets):
                from dslprice_engines.pde.two_factor.assets import pricing

                return pricing.estimate(contract, model, request, self.tolerance * model.S)
            from dslprice_engines.pde.two_factor.heston.pricing import estimate

            return estimate(contract, model, request, self.tolerance * model.S)


def _why_not_few_states(timeline: Timeline) -> str | None:
    """Why a contract's memory does not come down to a few grids, on each of which the kinks are known beforehand."""
    if timeline.kept:
        return f"has no axis for kept values that follow the spot ({', '.join(k.name for k in timeline.kept)}); use mc"
    if count_solves(timeline) > _MOST_SOLVES:
        return f"takes at most {_MOST_SOLVES:,} states × dates; use mc"
    if any(type(node) is OptionValue for rule in timeline.rules() if rule.condition for node in rule.condition.walk()):
        return "a condition on call(K) or put(K) is a jump that runs across the variance; use mc"
    for right in timeline.rights:
        if right.target is None:
            continue
        own, after = timeline.regimes[right.regime], timeline.regimes[right.target]
        if any(other.chooser == "issuer" for other in own.rights):
            return "cannot find beforehand where `may set … anytime` meets the issuer's right; use mc"
        if not {rule.trigger for rule in after.barriers} <= {rule.trigger for rule in own.barriers}:
            return "cannot follow a barrier that `may set … anytime` brings in or moves; use mc"
    return None
