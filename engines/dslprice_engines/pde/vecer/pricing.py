"""From a trade to an estimate: settle what has no time value, and refine the rest until its bound is met."""

from __future__ import annotations

import math

import attrs

from dslprice.plugin import Estimate, HasBlackVolatility, Request, shapes
from dslprice_engines.common.averaging import Averaging
from dslprice_engines.numerics.refinement import Level, refine
from dslprice_engines.pde.vecer import error_budget
from dslprice_engines.pde.vecer.account import Account, dates_of
from dslprice_engines.pde.vecer.boundary_conditions import tail_distance
from dslprice_engines.pde.vecer.greeks import greeks_of
from dslprice_engines.pde.vecer.grid import Grid, extrapolate_twice, intrinsic
from dslprice_engines.pde.vecer.mesher import Mesher

_FACTORS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
"""Into how many each grid of the hierarchy cuts the mesher's cells and steps."""
_MOST_WORK = 1e8
"""Node steps on the finest grid: about a second."""


def price(option: shapes.Asian, model: HasBlackVolatility, request: Request) -> Estimate:
    """One trade's estimate, with all that the request asks for."""
    average = Averaging(option)
    account = Account(option, average, model, dates_of(average, model))
    rounding = (average.rounding + error_budget.ROUNDING) * account.numeraire * account.size
    grids: list[Grid] = []
    if (time_value := _negligible_time_value(account)) is None:
        estimate, grids = _refined(account, rounding, request)
    else:
        estimate = Estimate("numerical", intrinsic(account, account.z).value, rounding + time_value * account.numeraire)
    if not request.greeks:
        return estimate
    greeks = greeks_of(account, grids[-error_budget.LEAST_GRIDS :])
    values = {name: greek.value for name, greek in greeks.items()}
    return attrs.evolve(estimate, greeks=values, greek_errors={name: greek.error for name, greek in greeks.items()})


def _refined(account: Account, rounding: float, request: Request) -> tuple[Estimate, list[Grid]]:
    """The extrapolated price, and the grids that it took."""
    mesher = Mesher(account)
    irreducible_error = rounding + error_budget.TRUNCATION * account.numeraire * mesher.width
    has_many_periods = mesher.time_grid.periods.size > error_budget.MANY_PERIODS
    least = error_budget.LEAST_GRIDS_IF_MANY_PERIODS if has_many_periods else error_budget.LEAST_GRIDS
    work = mesher.mesh.cells * mesher.steps
    hierarchy = (factor for k, factor in enumerate(_FACTORS) if k < least or work * factor**2 <= _MOST_WORK)
    grids = []

    def solve(factor: int) -> Level:
        grid = Grid(mesher, factor, account)
        grids.append(grid)
        return Level(grid.readout.value, factor, f"{grid.cells}×{grid.steps}", irreducible_error)

    refined = refine(solve, hierarchy, request.tol, extrapolate_twice, least)
    value = max(refined.price, intrinsic(account, account.z).value)
    details = {"cells": grids[-1].cells, "steps": grids[-1].steps, "grids": len(grids)}
    rows = refined.rows if request.convergence else ()
    return Estimate("numerical", value, refined.error, details, convergence=rows), grids


def _negligible_time_value(account: Account) -> float | None:
    """A bound on the time value, in shares, if it is nil or lost in rounding; otherwise `None`."""
    periods = account.periods
    z_variance = float(account.kink_variances.sum())
    variance = float(periods.variances.sum())
    if z_variance == 0 or (periods.holdings[0] >= 0 and account.bonds >= 0):  # Z cannot cross the kink.
        return 0.0
    if abs(account.z) > tail_distance(z_variance, variance, error_budget.TAIL_DEVIATIONS):
        return error_budget.TAIL_VALUE * math.sqrt(z_variance)
    ceiling = tail_distance(z_variance, variance, deviations=1.0)
    return ceiling if ceiling < error_budget.NEGLIGIBLE_TIME_VALUE * account.size else None
