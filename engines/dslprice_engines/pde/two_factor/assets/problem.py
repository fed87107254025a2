"""A trade on two assets as the grid sees it. Axis 0 is the first spot, and axis 1 the second's or its shear."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dslprice.plugin import Assets, AssetSpot, AtState, Contract, Declined, Expr, Rule, State, Values
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.two_factor.assets.asset import Asset
from dslprice_engines.pde.two_factor.assets.shear import shear_of

AXES = (0, 1)
_DEGENERATE = (0.8, 0.9)
"""The sizes of the correlation between which `degeneracy` rises from 0 to 1."""
_MOST_CORRELATION = 0.95
"""Beyond this, a grid in the two spots spreads ripples across the thin law, and comparing grids does not show them."""
_LEAST_DEVIATION = 1e-4


class Problem(GridProblem[Assets]):
    """A contract's timeline under two correlated one-factor models."""

    def __init__(self, contract: Contract, model: Assets) -> None:
        super().__init__(contract, model)
        self.shear = shear_of(model, self.timeline)
        models = (model.assets[0], self.shear.residual) if self.shear else model.assets
        self.assets = [Asset(own, self.schedule) for own in models]
        """By axis."""
        if min(asset.deviation for asset in self.assets[: 1 if self.shear else 2]) < _LEAST_DEVIATION:
            raise Declined("an asset has next to no volatility, which a two-factor grid cannot resolve; use mc")
        for asset in self.assets:
            self.schedule.dividends.update(asset.dividends)  # The schedule needs only their dates.
        self.correlation = 0.0 if self.shear else float(model.correlation()[0, 1])
        """Of the two axes."""
        if abs(self.correlation) > _MOST_CORRELATION:
            raise Declined(
                f"beyond a correlation of ±{_MOST_CORRELATION} the bound holds only under GBM with no curves or cash "
                "dividends, and with no continuous barrier on the second asset; use mc"
            )
        least, most = _DEGENERATE
        self.degeneracy = min(max((abs(self.correlation) - least) / (most - least), 0.0), 1.0)
        """Near 1, diffusion runs mostly along one slanting line, and hardly smooths across it."""
        self.thinness = math.sqrt(1 - abs(self.correlation))
        """The deviation across that line, as a share of each asset's own."""

    def at(self, time: float, axes: Sequence[Values]) -> AtState:
        """The scenarios at some places on the two axes, which broadcast against each other."""
        return self.at_spots(time, self.shear.spots(time, axes) if self.shear else axes)

    def at_spots(self, time: float, spots: Sequence[Values]) -> AtState:
        return AtState(State(self.model, self.expiry, spots[0], time, spots=spots))

    def on_axes(self, expr: Expr) -> Expr:
        """An expression whose two spots stand for the axes."""
        return self.shear.on_axes(expr) if self.shear else expr

    def sees_change_in(self, rule: Rule) -> bool:
        """Whether a rule's amount can change with time on nodes that stand still."""
        return rule in self.time_dependent or (self.shear is not None and AssetSpot(1) in rule.amount.walk())

    def barriers_on(self, regime: int, axis: int, direction: int) -> list[Rule]:
        """A regime's continuous barriers on one asset, in one direction."""
        rules = self.barriers[regime][direction]
        return [rule for rule in rules if rule.trigger and rule.trigger.underlying == AssetSpot(axis)]

    def cash_on(self, date: float) -> list[float]:
        """Each asset's dividend."""
        return [asset.dividends.get(date, 0.0) for asset in self.assets]
