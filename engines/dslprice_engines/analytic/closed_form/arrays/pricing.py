"""Send an array task to its formula."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from dslprice.plugin import Array, ArrayEstimate, ArrayTask, shapes
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.arrays import european, implied

_CALLS_AND_PUTS = (shapes.European, shapes.American)
_EUROPEAN = {"formula": "european"}
_FORMULAS = np.array(["european", "exercised"], object)


def price(task: ArrayTask) -> ArrayEstimate:
    """The prices of Europeans, digitals, single barriers, and Americans that are exercised today or never early."""
    if not isinstance(task.shape, _CALLS_AND_PUTS):
        from dslprice_engines.analytic.closed_form.arrays import binaries

        return binaries.estimate(task)
    declined = _may_be_exercised_early(task)
    estimate = _all_declined(task) if declined.all() else _european(task, task.model.black_volatility(), declined)
    if declined.any() and (stops := declined & _stops_now(task)).any():
        return _with_exercised(estimate, task, stops)
    return estimate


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
        return ArrayEstimate(values, errors, details=_EUROPEAN, declined=declined)
    greeks, greek_errors = (dict(zip(european.GREEKS, rows, strict=True)) for rows in european.greeks(options, sigma))
    return ArrayEstimate(values, errors, greeks, greek_errors, details=_EUROPEAN, declined=declined)


def _options(task: ArrayTask) -> european.Options:
    shape, model = task.shape, task.model
    return european.Options(shape.side, model.S, shape.strike, shape.expiry, model.r, model.D)


def _may_be_exercised_early(task: ArrayTask) -> Any:
    """The rows that are worth more than their Europeans: `never_exercised_early` for arrays, negated."""
    if type(task.shape) is shapes.European:
        return np.False_
    r, D = task.model.r, task.model.D
    return np.where(task.shape.side > 0, np.minimum(r, 0) < D, np.minimum(D, 0) < r)


def _stops_now(task: ArrayTask) -> Any:
    """The rows whose spot is in the perpetual option's exercise region: `catalogue._stops_now` for arrays."""
    option, model = task.shape, task.model
    is_call, variance = option.side > 0, model.black_volatility() ** 2
    # As the put that is worth the same, whose boundaries lie where strike / spot − 1 is a root.
    r, D = np.where(is_call, model.D, model.r), np.where(is_call, model.r, model.D)
    depth = np.where(is_call, model.S / option.strike, option.strike / model.S) - 1
    drift = r - D - 0.5 * variance
    radical = np.sqrt(drift * drift + 2 * r * variance)
    upper = np.where(drift <= 0, (radical - drift) / (2 * r), variance / (drift + radical))
    is_above_lower = (r >= 0) | (depth < (drift + radical) / (-2 * r))
    return ((r > 0) | (drift > 0)) & (variance > 0) & (depth > upper) & is_above_lower


def _with_exercised(estimate: ArrayEstimate, task: ArrayTask, stops: Any) -> ArrayEstimate:
    """The estimate with the payoff in the rows that are exercised today."""
    side, spot, strike = task.shape.side, task.model.S, task.shape.strike
    names = european.GREEKS if task.greeks else ()
    return ArrayEstimate(
        np.where(stops, side * (spot - strike), estimate.price),
        np.where(stops, budget.KNOWN_VALUE_ROUNDING * (spot + strike), estimate.error),
        {name: np.where(stops, side if name == "delta" else 0.0, estimate.greeks.get(name, np.nan)) for name in names},
        {name: np.where(stops, 0.0, estimate.greek_errors.get(name, np.nan)) for name in names},
        details={"formula": _FORMULAS[stops.astype(int)]},
        declined=~stops & estimate.declined,
    )


def _all_declined(task: ArrayTask) -> ArrayEstimate:
    nothing = np.full_like(task.tol, np.nan)
    return ArrayEstimate(nothing, nothing, declined=True)
