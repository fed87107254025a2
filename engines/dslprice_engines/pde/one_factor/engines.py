"""`fd` and `psor` price any clauses on the spot alone under GBM, with curves and cash dividends.

Both solve the Black–Scholes equation backwards on a stretched grid, by BDF2 steps that grow as k² from each date. A
right to stop makes each step a linear complementarity problem (Pužárová 2020): `fd` solves it exactly, and `psor` by
projected successive over-relaxation. Grids are doubled, and their prices extrapolated, until the bound is met.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

from dslprice.plugin import (
    GBM,
    Contract,
    Ends,
    Engine,
    Estimate,
    Heston,
    MayStop,
    Model,
    Parameter,
    Request,
    Starts,
    Task,
    Term,
    known_value,
    variables,
)
from dslprice_engines.pde.common.terms import GRID_TERMS

SCHEMES = {"bdf2": None, "implicit": 1.0, "crank-nicolson": 0.5, "explicit": 0.0}
"""Each named time step's θ."""
_MOST_DATES = 4000
_GRID_SETTINGS = (
    Parameter("n", "cells in the spot; pins the grid", "count", minimum=8, maximum=100_000),
    Parameter("m", "time steps; pins the grid", "count", minimum=1, maximum=1_000_000),
    Parameter("scheme", "the time step", "text", default="bdf2", choices=tuple(SCHEMES)),
    Parameter("theta", "the θ-scheme's weight on the implicit side", minimum=0, maximum=1),
)


class _GridEngine(Engine):
    models = (GBM,)
    terms = GRID_TERMS | {Term.CURVES, Term.DIVIDENDS, Term.FOREVER}
    relaxes: ClassVar[bool]
    most_points: ClassVar[int]
    """The largest n × m that may be pinned."""

    def instead(self, contract: Contract, model: Model) -> str | None:
        return "mc" if contract.paths else "adi" if type(model) is Heston else None

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        settings = request.settings
        if "scheme" in settings and "theta" in settings:
            return "scheme and theta both choose the time step: give one of them"
        if settings.get("n", 1) * settings.get("m", 1) > self.most_points:
            return f"n × m can be at most {self.most_points:,}"
        if len(contract.events) > _MOST_DATES:
            return f"takes at most {_MOST_DATES:,} dates; write a clause that holds `anytime`, or use mc"
        if "n" in settings and type(model) is GBM:
            changes = (*model.breaks(), *(time for time, _ in model.dividends))
            dates = len({event.time for event in contract.events} | {t for t in changes if t < contract.expiry})
            if settings["n"] * dates > self.most_points:
                return f"each of {dates:,} dates takes a step, so n can be at most {self.most_points // dates:,}"
        if contract.expiry == math.inf and type(model) is GBM:
            return _not_stationary(contract, model)
        return None

    def price(self, contract: Contract, model: GBM, request: Request) -> Estimate:
        if (known := known_value(contract, model)) is not None:
            return Estimate("exact", known, 1e-15 * abs(known))
        from dslprice_engines.pde.one_factor.pricing import Pricer

        return Pricer(contract, model, request, self.relaxes).estimate(model.S, request)

    def price_many(self, tasks: Sequence[Task]) -> Sequence[Estimate | None]:
        from dslprice_engines.pde.one_factor.pricing import price_sweeps

        return price_sweeps(tasks, self.relaxes)


class FiniteDifferences(_GridEngine):
    name = "fd"
    method = "implicit finite differences, with an exact solve of the obstacle problem"
    settings = _GRID_SETTINGS
    cost = 3e-3
    relaxes = False
    most_points = 100_000_000


class ProjectedSOR(_GridEngine):
    name = "psor"
    method = "projected SOR on the linear complementarity problem"
    settings = (
        *_GRID_SETTINGS,
        Parameter("omega", "the relaxation factor, below 2", positive=True, maximum=1.9999),
        Parameter("iterations", "the most sweeps in one time step", "count", minimum=1, maximum=100_000),
    )
    cost = 5e-2
    relaxes = True
    most_points = 20_000_000

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if not any(type(clause) is MayStop for clause in contract.clauses):
            return "prices contracts with a right to stop only; use fd"
        return super().decline(contract, model, request)


def _not_stationary(contract: Contract, model: GBM) -> str | None:
    """Why a contract with no expiry does not settle into one problem that is the same at all times."""
    rate, _, sigma = model.forwards(math.inf)
    if rate < 0:
        return "with no expiry, needs a rate of 0 or more"
    if sigma < 1e-3:
        return "with no expiry, needs a volatility of 0.1% or more"
    for clause in contract.clauses:
        parts = (clause.amount, clause.level) if isinstance(clause, Ends | Starts) else (clause.amount,)
        fixed = {"S"} if Term.CURVES in model.terms() else {"S", "r", "D", "sigma"}
        if clause.when == "anytime" and any(variables(part) - fixed for part in parts):
            return "with no expiry, needs amounts and levels that do not change with time"
    return None
