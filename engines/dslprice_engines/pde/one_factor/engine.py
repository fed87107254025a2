"""`fd` and `psor` price any clauses on the spot alone under a lognormal model or a local volatility.

Both solve the Black–Scholes equation backward on a concentrating mesh, by BDF2 steps that grow as k² from each date. A
right to stop makes each step a linear complementarity problem (Pužárová 2020): `fd` solves it exactly, and `psor` by
projected successive over-relaxation. Grids are doubled, and their prices extrapolated, until the bound is met.
`fd` hands a contract with continuous state to `path_dependent`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

from dslprice.plugin import (
    Contract,
    Engine,
    Estimate,
    HasBlackVolatility,
    HasLocalVariance,
    HasSquareRootVariance,
    Model,
    Request,
    Task,
    Term,
    Timeline,
    enumerated_timeline,
    has_ability,
    known_value,
    variables,
)
from dslprice_engines.common.few_states import count_solves, why_not_few_states
from dslprice_engines.pde.common.terms import GRID_TERMS, MEMORY_TERMS
from dslprice_engines.pde.one_factor.error_budget import ROUNDING
from dslprice_engines.pde.one_factor.settings import GRID_SETTINGS, LEAST_PERPETUAL_VOLATILITY, SOR_SETTINGS
from dslprice_engines.pde.path_dependent.acceptance import COST_WITH_AXIS, PATH_TERMS, has_continuous_state, why_no_axis

_MOST_DATES = 4000
_MOST_SOLVES = 50_000
"""The most states × dates."""


class _GridEngine(Engine):
    """All that `fd` and `psor` share, which is all but the solver of the obstacle problem."""

    family = "fd"
    models = (HasBlackVolatility, HasLocalVariance)
    terms = GRID_TERMS | MEMORY_TERMS | {Term.CURVES, Term.DIVIDENDS, Term.FOREVER}
    uses_sor: ClassVar[bool]
    most_points: ClassVar[int]
    """The largest n × m that may be pinned."""

    def instead(self, contract: Contract, model: Model) -> str | None:
        if contract.paths:
            return "fd" if self.uses_sor and any(has_ability(model, ability) for ability in self.models) else "mc"
        return "adi" if has_ability(model, HasSquareRootVariance) else None

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        settings = request.settings
        if "scheme" in settings and "theta" in settings:
            return "scheme and theta both choose the time step: give one of them"
        if settings.get("n", 1) * settings.get("m", 1) > self.most_points:
            return f"n × m can be at most {self.most_points:,}"
        if "smin" in settings or "smax" in settings:
            if "n" not in settings or contract.expiry == math.inf:
                return "smin and smax make a uniform grid, which needs n and an expiry"
            if not settings.get("smin", 0.0) < model.S < settings.get("smax", math.inf):
                return f"the spot, {model.S:g}, must lie between smin and smax"
        if len(contract.events) > _MOST_DATES:
            return f"takes at most {_MOST_DATES:,} dates; write a clause that holds `anytime`, or use mc"
        if Term.KEPT_VALUES in contract.terms and (reason := why_not_few_states(contract, model, _MOST_SOLVES)):
            return reason
        if "n" in settings:
            changes = (*model.breaks(), *(time for time, _ in model.cash_dividends()))
            dates = len({*enumerated_timeline(contract).dated, *(time for time in changes if time < contract.expiry)})
            if settings["n"] * dates > self.most_points:
                return f"each of {dates:,} dates takes a step, so n can be at most {self.most_points // dates:,}"
        return _why_not_stationary(enumerated_timeline(contract), model) if contract.expiry == math.inf else None

    def cost_for(self, contract: Contract, model: Model, request: Request) -> float:
        """`cost` is that of about three dates. The steps start small again from each, and grow with the accuracy."""
        solves = (
            count_solves(enumerated_timeline(contract)) if Term.KEPT_VALUES in contract.terms else len(contract.events)
        )
        dates = max(solves / 3.3, 1.0)
        accuracy = max(self.tolerance * model.S / request.tol, 1.0) ** 0.4
        return self.cost * (dates * accuracy * (3 if request.greeks else 1) if dates > 1 else 1.0)

    def price(self, contract: Contract, model: HasBlackVolatility | HasLocalVariance, request: Request) -> Estimate:
        if (known := known_value(contract, model)) is not None:
            return Estimate("exact", known, ROUNDING * abs(known))
        from dslprice_engines.pde.one_factor.pricing import Pricer

        return Pricer(contract, model, request, self.uses_sor).estimate(model.S, request)

    def price_many(self, tasks: Sequence[Task]) -> Sequence[Estimate | None]:
        from dslprice_engines.pde.one_factor.sweeps import price_sweeps

        return price_sweeps(tasks, self.uses_sor)


class FiniteDifferences(_GridEngine):
    """The grid with policy iteration."""

    name = "fd"
    method = "implicit finite differences, with an exact solve of the obstacle problem"
    settings = GRID_SETTINGS
    cost = 3e-3
    uses_sor = False
    most_points = 100_000_000
    terms = _GridEngine.terms | PATH_TERMS

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if has_continuous_state(contract, model):
            return why_no_axis(contract, model, request)
        return super().decline(contract, model, request)

    def cost_for(self, contract: Contract, model: Model, request: Request) -> float:
        return COST_WITH_AXIS if has_continuous_state(contract, model) else super().cost_for(contract, model, request)

    def price(self, contract: Contract, model: HasBlackVolatility | HasLocalVariance, request: Request) -> Estimate:
        if not has_continuous_state(contract, model) or known_value(contract, model) is not None:
            return super().price(contract, model, request)
        from dslprice_engines.pde.path_dependent import pricing

        return pricing.price(contract, model, request)

    def price_many(self, tasks: Sequence[Task]) -> Sequence[Estimate | None]:
        plain = [k for k, (contract, model, _) in enumerate(tasks) if not has_continuous_state(contract, model)]
        estimates = dict(zip(plain, super().price_many([tasks[k] for k in plain]), strict=True))
        return [estimates.get(k) for k in range(len(tasks))]


class ProjectedSOR(_GridEngine):
    """The grid with projected successive over-relaxation."""

    name = "psor"
    method = "projected SOR on the linear complementarity problem"
    settings = (*GRID_SETTINGS, *SOR_SETTINGS)
    cost = 5e-2
    uses_sor = True
    most_points = 20_000_000

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if not contract.has_right_to_stop:
            return "prices contracts with a right to stop only; use fd"
        return super().decline(contract, model, request)


def _why_not_stationary(timeline: Timeline, model: Model) -> str | None:
    """Why a contract with no expiry does not settle into one problem that is the same at all times."""
    rate, _ = model.forward_rates(math.inf)
    if rate < 0:
        return "with no expiry, needs a rate of 0 or more"
    if has_ability(model, HasBlackVolatility) and model.forwards(math.inf).volatility < LEAST_PERPETUAL_VOLATILITY:
        return "with no expiry, needs a volatility of 0.1% or more"
    constant = {"S"} if Term.CURVES in model.terms() else {"S", "r", "D", "sigma"}
    expressions = (expr for regime in timeline.regimes for rule in regime.rules for expr in rule.expressions)
    if any(variables(expr) - constant for expr in expressions):
        return "with no expiry, needs amounts and levels that do not change with time"
    return None
