"""The volatilities that a fitted table gives its quotes.

A grid for each quote takes several times as long as the fit. So Dupire's forward equation prices them all, and the
engines reprice the worst of each expiry. Where the two differ, the engines reprice that whole expiry.
"""

from __future__ import annotations

import numpy as np

from dslprice.analytics.fitting.smile import Smile
from dslprice.analytics.fitting.vanillas import SmilePricer
from dslprice.contracts.arrays import Array
from dslprice.models.dupire import ForwardEquation
from dslprice.models.local_vol import LocalVol
from dslprice.models.surface_table import SurfaceTable
from dslprice.registry.loading import Registry

_AGREEMENT = 2e-4
_SHARE_OF_ERROR = 0.05
"""The two agree if they are within `_AGREEMENT` in volatility, and this share of the quote's error."""


def repriced(model: LocalVol, smile: Smile, registry: Registry) -> Array:
    """The model's volatility at each quote. Raises `FitError`."""
    options, table = smile.options, model.sigma
    assert isinstance(table, SurfaceTable)
    equation = ForwardEquation(model, table, options.expiry, options.strike)
    fitted = equation.volatilities(np.log([value for _, _, value in table.entries()]))
    errors = np.abs(fitted - smile.volatility)
    for expiry in np.unique(options.expiry):
        rows = np.flatnonzero(options.expiry == expiry)
        worst = rows[errors[rows].argmax()]
        (by_engine,) = SmilePricer(options[[worst]], model, registry).checked_volatilities(model)
        if abs(by_engine - fitted[worst]) <= _AGREEMENT + _SHARE_OF_ERROR * errors[worst]:
            fitted[worst] = by_engine
        else:
            fitted[rows] = SmilePricer(options[rows], model, registry).checked_volatilities(model)
    return fitted
