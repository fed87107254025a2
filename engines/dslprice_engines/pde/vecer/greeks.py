"""Greeks: delta and gamma from the readout, theta from the Black–Scholes equation, vega and rho by bumping.

Each is found on every grid, and extrapolated as the price is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from dslprice_engines.common.bumps import BumpedGreek, bumped
from dslprice_engines.numerics.refinement import Bounded
from dslprice_engines.pde.vecer import error_budget
from dslprice_engines.pde.vecer.account import Account
from dslprice_engines.pde.vecer.grid import Grid, Readout, extrapolate_twice, intrinsic


def greeks_of(account: Account, grids: Sequence[Grid]) -> dict[str, Bounded]:
    """The Greeks that can be found. With no grids, they are those of an option with no time value."""
    model = account.model
    expiry = account.option.expiry
    size = account.numeraire * account.size

    def limit(values: Sequence[float], rounding: float) -> Bounded:
        value, error = extrapolate_twice(values, [grid.factor for grid in grids]) if grids else (values[0], 0.0)
        error = error_budget.GREEK_SAFETY * error + error_budget.BUMP_TRUNCATION * abs(value) + rounding
        return Bounded(value + 0.0, error)  # Adding 0 turns −0 into 0.

    def prices(moved: Account) -> list[float]:
        return [grid.solve(moved).value for grid in grids] or [intrinsic(moved, account.z).value]

    readouts = [grid.readout for grid in grids] or [intrinsic(account, account.z)]
    deltas, gammas, thetas = zip(*(_delta_gamma_theta(account, readout) for readout in readouts), strict=True)
    rounding = error_budget.DERIVATIVE_ROUNDING * size
    greeks = {
        "delta": limit(deltas, rounding / model.S),
        "gamma": limit(gammas, rounding / model.S**2),
        "theta": limit(thetas, rounding),
    }
    volatility = model.volatility_level()
    if volatility is not None and not grids:
        greeks["vega"] = Bounded(0.0, 0.0)
    bumps: dict[BumpedGreek, float] = {}
    if volatility and grids:  # A quote of 0 cannot be moved down.
        bumps["vega"] = error_budget.BUMP * volatility
    deviation = min(math.sqrt(model.variance(0.0, expiry)), 1.0) if grids else 1.0
    bumps["rho"] = error_budget.BUMP * deviation / expiry
    for name, bump in bumps.items():
        up, down = bumped(model, name, bump), bumped(model, name, -bump)
        if up and down:
            pairs = zip(prices(account.under(up)), prices(account.under(down)), strict=True)
            slopes = [(higher - lower) / (2 * bump) for higher, lower in pairs]
            greeks[name] = limit(slopes, error_budget.BUMP_ROUNDING * size / bump)
    return greeks


def _delta_gamma_theta(account: Account, readout: Readout) -> tuple[float, float, float]:
    """By the chain rule from z to the spot. Theta lets the spot flow into a running average."""
    value, slope, curvature = readout
    spot = account.model.S
    r, D, sigma = account.model.forwards(0.0)
    theta = D * value + (r - D) * account.bonds * slope - 0.5 * (sigma * account.bonds) ** 2 * curvature
    return (value - account.cash * slope) / spot, curvature * (account.cash / spot) ** 2, theta
