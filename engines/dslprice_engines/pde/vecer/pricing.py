"""Refine an Asian's grids until its bound meets the tolerance."""

from __future__ import annotations

import math
import time

from dslprice.plugin import GBM, Contract, Estimate, Refinement, Request
from dslprice_engines.pde.vecer.account import Account
from dslprice_engines.pde.vecer.layout import CUT_OFF, Layout, reach
from dslprice_engines.pde.vecer.march import Grid
from dslprice_engines.pde.vecer.trade import NO_TIME_VALUE, Trade, limit

_MULTIPLES = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_MOST_WORK = 1e8
"""Node steps on the finest grid: about a second."""
_MANY_PERIODS = 100


def price(contract: Contract, model: GBM, request: Request) -> Estimate:
    trade = Trade(contract.shape, model)
    account = trade.account
    intrinsic = trade.value(account, NO_TIME_VALUE) + 0.0
    rounding = (trade.average.rounding + 4e-15) * account.share * trade.size
    if (doubt := _settled(account, trade.size)) is not None:
        greeks, errors = trade.greeks([None], [NO_TIME_VALUE]) if request.greeks else (None, None)
        return Estimate("numerical", intrinsic, rounding + doubt * account.share, greeks=greeks, greek_errors=errors)

    layout = Layout(account)
    unseen = rounding + CUT_OFF * account.share * layout.width
    work = layout.mesh.cells * int(layout.steps.sum())
    # Four grids give a bound, but with only a few time steps each they can agree by luck.
    least = 4 if layout.periods.size > _MANY_PERIODS else 5
    grids: list[Grid] = []
    solutions, prices, seconds = [], [], []
    for multiple in _MULTIPLES:
        if len(grids) >= least and work * multiple**2 > _MOST_WORK:
            break
        began = time.perf_counter()
        grids.append(Grid(layout, multiple, account.start))
        solutions.append(grids[-1].solve(account))
        prices.append(trade.value(account, solutions[-1]))
        seconds.append(time.perf_counter() - began)
        if len(grids) >= least:
            value, seen = limit(grids, prices)
            if seen + unseen <= request.tol or seen <= 0.1 * unseen:  # In the second case a finer grid cannot help.
                break

    error, finest = seen + unseen, grids[-1]
    details = {"cells": finest.nodes.size - 1, "steps": finest.steps, "grids": len(grids)}
    greeks, errors = trade.greeks(grids[-5:], solutions[-5:]) if request.greeks else (None, None)
    rows = tuple(
        Refinement(f"{grid.nodes.size - 1}×{grid.steps}", own, spent, grid.multiple, abs(own - value) + error)
        for grid, own, spent in zip(grids, prices, seconds, strict=True)
        if request.convergence
    )
    return Estimate("numerical", max(value, intrinsic), error, details, (), greeks, errors, convergence=rows)


def _settled(account: Account, size: float) -> float | None:
    """A bound on the time value, in shares, if it is nil or lost in rounding; otherwise `None`."""
    spread, variance = float(account.spreads().sum()), float(account.variances.sum())
    if spread == 0 or (account.levels[0] >= 0 and account.banked >= 0):
        return 0.0
    if abs(account.start) > reach(spread, variance, 8.5):
        return 1e-16 * math.sqrt(spread)
    ceiling = reach(spread, variance, 1.0)
    return ceiling if ceiling < 1e-13 * size else None
