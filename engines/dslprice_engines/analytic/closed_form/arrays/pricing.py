"""Send an array task to its formula."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from dslprice.plugin import Array, ArrayEstimate, ArrayTask, shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.arrays import european, implied

_CALLS_AND_PUTS = (shapes.European, shapes.American)


def price(task: ArrayTask) -> ArrayEstimate:
    """The prices of Europeans, digitals, single barriers, and Americans that are never exercised early."""
    if not isinstance(task.shape, _CALLS_AND_PUTS):
        from dslprice_engines.analytic.closed_form.arrays import binaries

        return binaries.estimate(task)
    declined = _may_be_exercised_early(task)
    if declined.all():
        return _all_declined(task)
    return _european(task, task.model.black_volatility(), declined)


def imply(task: ArrayTask, quotes: Array) -> ArrayEstimate | None:
    """The implied volatilities of calls and puts. Other shapes may have several, so they are left to a search."""
    if not isinstance(task.shape, _CALLS_AND_PUTS):
        return None
    declined = _may_be_exercised_early(task)
    if declined.all():
        return _all_declined(task)
    options = _options(task)
    least, least_error, greatest, greatest_error = implied.price_range(options)
    above, below = quotes - least, greatest - quotes
    is_low = above < below
    doubt = np.where(is_low, least_error, greatest_error)
    sigma, error = implied.volatilities(options, above, below, doubt)
    # Twice the distance at which the kernel finds no bound, so that no row falls between the two.
    at_limit = np.minimum(above, below) <= doubt * (2 / budget.IMPLIED_DOUBT)
    sigma[at_limit] = np.nan
    sigma.flags.writeable = False  # Like a model's, so that one compiled kernel prices at both.
    rows = np.flatnonzero(at_limit & ~declined)
    columns = (column[rows].tolist() for column in (quotes, np.where(is_low, least, greatest), doubt, is_low))
    problems = dict(zip(rows.tolist(), map(_no_volatility, *columns), strict=True))
    found = _european(task, sigma, declined)
    return attrs.evolve(found, volatility=sigma, volatility_error=error, problems=problems)


def _no_volatility(quote: float, limit: float, rounding: float, is_low: bool) -> str:
    """Why a quote at or past the least or the greatest price has no implied volatility."""
    name = "the discounted intrinsic value" if is_low else "the price at an infinite volatility"
    if (limit - quote if is_low else quote - limit) > rounding:
        return f"no sigma gives a price of {quote:.12g}: that is {'below' if is_low else 'above'} {name}, {limit:.12g}"
    return f"a price of {quote:.12g} decides no sigma: to within rounding it is {name}"


def _european(task: ArrayTask, sigma: Array, declined: Any) -> ArrayEstimate:
    options = _options(task)
    values, errors = european.prices(options, sigma)
    if declined.any():
        values[declined] = np.nan
    if not task.greeks:
        return ArrayEstimate(values, errors, declined=declined)
    greeks, greek_errors = (dict(zip(european.GREEKS, rows, strict=True)) for rows in european.greeks(options, sigma))
    return ArrayEstimate(values, errors, greeks, greek_errors, declined=declined)


def _options(task: ArrayTask) -> european.Options:
    shape, model = task.shape, task.model
    return european.Options(shape.side, model.S, shape.strike, shape.expiry, model.r, model.D)


def _may_be_exercised_early(task: ArrayTask) -> Any:
    """The rows that are worth more than their Europeans: `never_exercised_early` for arrays, negated."""
    if type(task.shape) is shapes.European:
        return np.False_
    r, D = task.model.r, task.model.D
    return np.where(task.shape.side > 0, np.minimum(r, 0) < D, np.minimum(D, 0) < r)


def _all_declined(task: ArrayTask) -> ArrayEstimate:
    nothing = np.full_like(task.tol, np.nan)
    return ArrayEstimate(nothing, nothing, declined=True)
