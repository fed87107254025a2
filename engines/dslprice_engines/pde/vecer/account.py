"""The account that replicates an Asian's payoff before its floor at zero, counted in shares delivered at expiry."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import GBM, shapes
from dslprice_engines.common.averaging import Averaging

Array = np.ndarray

PERIOD_VARIANCE = 0.5
"""Over about this much variance the solution changes its shape near the level."""
_MOST_CUTS = 32


def dates_of(option: shapes.Asian, average: Averaging, model: GBM) -> Array:
    """Times from expiry down to today, between which the forwards are constant and the level moves smoothly."""
    expiry = option.expiry
    dates = {0.0, expiry, *average.times, *(time for time in model.breaks() if time < expiry)}
    if average.continuous:
        change = model.variance(average.start, expiry) / PERIOD_VARIANCE
        change += abs(math.log(model.growth(average.start, expiry)))
        cuts = min(math.ceil(change + 1e-9), _MOST_CUTS)
        dates.update(average.start + (expiry - average.start) * k / cuts for k in range(cuts))
    return np.array(sorted(dates, reverse=True))


class Account:
    """The account under one model. Its arrays have an entry for each period between `dates`, from expiry back."""

    def __init__(self, option: shapes.Asian, average: Averaging, model: GBM, dates: Array) -> None:
        late, early = dates[:-1], dates[1:]
        growth = model.growth(dates, option.expiry)
        self.carries = np.log(growth[1:] / growth[:-1])
        self.variances = model.variance(early, late)
        # A share of the average fixed at t is matched by holding 1/growth(t, T) shares until then.
        jumps, self.rises = np.zeros(late.size), np.zeros(late.size)
        """How much the level rises within each period, going back in time."""
        if average.continuous:
            density = average.future / (option.expiry - average.start)
            carries = np.where(self.carries == 0, 1e-300, self.carries)
            self.rises = (
                (early >= average.start) * density * (late - early) / growth[:-1] * -np.expm1(-carries) / carries
            )
        elif average.times:
            fixed = np.searchsorted(-dates, -np.array(average.times))
            jumps[fixed] = average.shares / growth[fixed]
        steps = jumps.copy()
        steps[1:] += self.rises[:-1]
        self.levels = np.cumsum(steps) - option.spot_weight
        """The level at each period's late end."""

        whole = float(growth[-1])
        self.share = model.S * whole * model.discount(0.0, option.expiry)
        """Today's value of a share delivered at expiry: the unit of everything else here."""
        self.cash = (average.past * (average.so_far or 0.0) - option.strike) / (model.S * whole)
        """The part of the account that does not move with today's spot."""
        self.banked = self.cash + average.today / whole
        """The part that is held in bonds once any fixing of today is taken."""
        self.top = float(self.levels[-1] + self.rises[-1])
        self.start = self.top + self.banked
        """Z today."""
        if self.cash == 0 and average.today == 0:  # Z rests on the level until averaging begins: nothing diffuses.
            first = average.start if average.continuous else min(average.times, default=option.expiry)
            self.variances = np.where(late <= first, 0.0, self.variances)

    def spreads(self, z: float = 0.0) -> Array:
        """Each period's addition to the variance of Z, were it to stay at `z`: by default, the payoff's kink."""
        gaps = self.levels + (0.5 * self.rises - z)
        return self.variances * (gaps * gaps + self.rises**2 / 12)
