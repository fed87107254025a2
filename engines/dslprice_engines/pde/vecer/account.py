"""The account that replicates an Asian's payoff before its floor at zero, counted in shares delivered at expiry."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, HasBlackVolatility, shapes
from dslprice_engines.common.averaging import Averaging

LAYER_VARIANCE = 0.5
"""Over about this much of σ²t the solution forms a layer at z = q, where the equation degenerates."""
_MOST_CUTS = 32


class Periods(NamedTuple):
    """The equation's coefficients by period, from expiry back to today."""

    holdings: Array
    """q at the period's late end."""
    rises: Array
    """How much q rises within the period, going back in time. It is 0 between fixings."""
    carries: Array
    """∫(r − D) dt."""
    variances: Array
    """∫σ² dt."""

    def z_variances(self, z: float) -> Array:
        """Each period's addition to the variance of Z, were it to stay at `z`."""
        gaps = self.holdings + (0.5 * self.rises - z)
        return self.variances * (gaps * gaps + self.rises**2 / 12)


def dates_of(average: Averaging, model: HasBlackVolatility) -> Array:
    """Times from expiry down to today, between which the forwards are constant and the holding moves smoothly."""
    expiry = average.expiry
    dates = {0.0, expiry, *average.times, *(time for time in model.breaks() if time < expiry)}
    if average.continuous:
        change = model.variance(average.start, expiry) / LAYER_VARIANCE
        change += abs(math.log(model.growth(average.start, expiry)))
        cuts = min(math.ceil(change + 1e-9), _MOST_CUTS)
        dates.update(average.start + (expiry - average.start) * k / cuts for k in range(cuts))
    return np.array(sorted(dates, reverse=True))


class Account:
    """The replicating account under one model, over the periods between `dates`."""

    def __init__(self, option: shapes.Asian, average: Averaging, model: HasBlackVolatility, dates: Array) -> None:
        self.option = option
        self.average = average
        self.model = model
        self.dates = dates
        growth = np.asarray(model.growth(dates, option.expiry))
        whole_growth = float(growth[-1])
        self.numeraire = model.S * whole_growth * model.discount(0.0, option.expiry)
        """Today's value of a share delivered at expiry: the unit of everything else here."""
        self.cash = (average.past * (average.so_far or 0.0) - option.strike) / (model.S * whole_growth)
        """The part of the account that does not move with today's spot."""
        self.bonds = self.cash + average.today / whole_growth
        """The part that is held in bonds once any fixing of today is taken."""
        self.periods = self._periods(growth)
        self.kink_variances = self.periods.z_variances(0.0)
        """Each period's addition to the variance of Z at the payoff's kink."""
        self.holding = float(self.periods.holdings[-1] + self.periods.rises[-1])
        """q today."""
        self.z = self.holding + self.bonds
        """Z today."""
        self.size = abs(self.holding) + abs(self.cash) + abs(self.bonds) + 2 * abs(option.spot_weight)
        """The size of the terms that make up the payoff, which sets that of rounding."""

    def under(self, model: HasBlackVolatility) -> Account:
        """The account under a bumped model, over the same periods."""
        return Account(self.option, self.average, model, self.dates)

    def _periods(self, growth: Array) -> Periods:
        """A share of the average that is fixed at t is matched by holding 1/growth(t, T) shares until then."""
        average = self.average
        late, early = self.dates[:-1], self.dates[1:]
        carries = np.log(growth[1:] / growth[:-1])
        changes = np.zeros(late.size)  # In q, from the late end of one period to that of the period before.
        rises = np.zeros(late.size)
        if average.continuous:
            densities = np.where(early >= average.start, average.future / (average.expiry - average.start), 0.0)
            nonzero = np.where(carries == 0, 1e-300, carries)
            rises = densities * (late - early) / growth[:-1] * -np.expm1(-nonzero) / nonzero
            changes[1:] = rises[:-1]
        elif average.times:
            fixed = np.searchsorted(-self.dates, -np.array(average.times))
            changes[fixed] = average.shares / growth[fixed]
        variances = self.model.variance(early, late)
        if self.cash == 0 and average.today == 0:  # Z equals q until averaging begins, so nothing diffuses.
            first = average.start if average.continuous else min(average.times, default=average.expiry)
            variances = np.where(late <= first, 0.0, variances)
        return Periods(np.cumsum(changes) - self.option.spot_weight, rises, carries, variances)
