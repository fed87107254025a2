"""From solutions of the equation on a few grids to an Asian's price and Greeks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from dslprice.plugin import GBM
from dslprice_engines.common.averaging import Averaging
from dslprice_engines.numerics.refinement import Bounded, Order, extrapolate, richardson
from dslprice_engines.pde.vecer.account import Account, dates_of
from dslprice_engines.pde.vecer.march import Grid, Local

NO_TIME_VALUE = Local(0.0, 0.0, 0.0)
_ORDER = Order(leading=4.0, remainder=5.0, roughness=0.05)
"""Of the values that are left once each pair of grids has been rid of its second-order error."""
_BUMP = 1e-4


def limit(grids: Sequence[Grid | None], values: Sequence[float]) -> Bounded:
    """Extrapolate twice. A grid of `None` stands for a value that needed none."""
    multiples = [grid.multiple for grid in grids if grid]
    if not multiples:
        return Bounded(values[0], 0.0)
    pairs = list(zip(pairwise(values), pairwise(multiples), strict=True))
    once = [richardson(coarse, fine, m / n) for (coarse, fine), (n, m) in pairs]
    return extrapolate(once, [math.sqrt(m * n) for _, (n, m) in pairs], _ORDER)


class Trade:
    def __init__(self, option: Any, model: GBM) -> None:
        self.option, self.model = option, model
        self.average = Averaging(option)
        self.dates = dates_of(option, self.average, model)
        self.account = account = self._account(model)
        self.size = abs(account.top) + abs(account.cash) + abs(account.banked) + 2 * abs(option.spot_weight)
        """The size, in shares, of the terms that make up the payoff."""
        self._parity = option.side if (option.side > 0) == (account.start > 0) else 0
        """The accounts to add to the option that is out of the money, which is the one that a `Grid` solves."""

    def value(self, account: Account, solution: Local) -> float:
        return account.share * (solution.value + self._parity * account.start)

    def greeks(
        self, grids: Sequence[Grid | None], solutions: Sequence[Local]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The Greeks and their errors: each is found on every grid, and extrapolated as the price is."""
        model, expiry, scale = self.model, self.option.expiry, self.account.share * self.size
        deltas, gammas, thetas = zip(*map(self._from_solution, solutions), strict=True)
        found = {
            "delta": _widened(limit(grids, deltas), 1e-10 * scale / model.S),
            "gamma": _widened(limit(grids, gammas), 1e-10 * scale / model.S**2),
            "theta": _widened(limit(grids, thetas), 1e-10 * scale),
        }
        if not grids[0]:
            found["vega"] = Bounded(0.0, 0.0)
        elif step := _BUMP * (model.volatility_level() or 0.0):  # A quote of 0 cannot be moved down.
            found["vega"] = _widened(self._slope(grids, model.with_volatility_shift, step), 1e-14 * scale / step)
        step = _BUMP * (min(math.sqrt(model.variance(0.0, expiry)), 1.0) if grids[0] else 1.0) / expiry
        found["rho"] = _widened(self._slope(grids, lambda by: model.shifted("r", by), step), 1e-14 * scale / step)
        return {name: x.value for name, x in found.items()}, {name: x.error for name, x in found.items()}

    def _from_solution(self, solution: Local) -> tuple[float, float, float]:
        """Delta and gamma, and theta by Black and Scholes's equation, with the spot flowing into a running average."""
        account, spot, (r, D, sigma) = self.account, self.model.S, self.model.forwards(0.0)
        value = self.value(account, solution)
        slope, curvature = account.share * (solution.slope + self._parity), account.share * solution.curvature
        theta = D * value + (r - D) * account.banked * slope - 0.5 * (sigma * account.banked) ** 2 * curvature
        return (value - account.cash * slope) / spot, curvature * (account.cash / spot) ** 2, theta

    def _slope(self, grids: Sequence[Grid | None], moved: Callable[[float], GBM], step: float) -> Bounded:
        accounts = self._account(moved(step)), self._account(moved(-step))
        pairs = [[self.value(a, grid.solve(a) if grid else NO_TIME_VALUE) for a in accounts] for grid in grids]
        return limit(grids, [(up - down) / (2 * step) for up, down in pairs])

    def _account(self, model: GBM) -> Account:
        return Account(self.option, self.average, model, self.dates)


def _widened(greek: Bounded, rounding: float) -> Bounded:
    """Derivatives converge less evenly than the price, and a bump has an error of its own."""
    return Bounded(greek.value + 0.0, 2 * greek.error + 10 * _BUMP**2 * abs(greek.value) + rounding)
