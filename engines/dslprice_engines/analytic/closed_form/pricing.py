"""Run a formula for all that a request wants: the price with its rounding, the Greeks, the boundary, the profiles."""

from __future__ import annotations

import math
from typing import Any

import attrs

from dslprice.plugin import GBM, BoundaryPoint, Contract, Estimate, Profile, Request, shapes
from dslprice_engines.analytic.closed_form.catalogue import Formula
from dslprice_engines.analytic.closed_form.european import Kink
from dslprice_engines.analytic.closed_form.lookback import gamma_jumps
from dslprice_engines.analytic.closed_form.perpetual import stopping_region
from dslprice_engines.common.market import Market, is_flat
from dslprice_engines.numerics.autodiff import greeks_of
from dslprice_engines.numerics.reals import value_of
from dslprice_engines.numerics.rounded import Rounded, error_of

_WITH_RIGHTS = (shapes.American, shapes.Bermudan, shapes.Perpetual)
_PROFILE_POINTS = 121


def estimate(
    formula: Formula, shape: shapes.Shape | None, contract: Contract, model: GBM, request: Request
) -> Estimate:
    expiry = contract.expiry
    value = formula(shape, Market(model, Rounded))
    price, error = value_of(value) + 0.0, error_of(value)
    if not math.isfinite(price + error):
        raise OverflowError
    if -error <= price < 0:
        price, error = 0.0, error - price
    extras: dict[str, Any] = {}
    region = stopping_region(shape, Market(model)) if type(shape) is shapes.Perpetual else None
    if request.greeks:
        extras |= _greeks(formula, shape, model)
    if type(shape) is shapes.Lookback and "gamma" in extras.get("greeks", ()) and gamma_jumps(shape, model.S):
        gamma = extras["greeks"]["gamma"]
        extras["notes"] = (f"gamma jumps at this spot, between 0 and {gamma:.6g}: their mean is shown",)
        extras["greeks"]["gamma"] = 0.5 * gamma
        extras["greek_errors"]["gamma"] += 0.5 * abs(gamma)
    if type(shape) is shapes.Perpetual and region is None and price > 0:
        extras["notes"] = ("it is never best to stop: the price is the limit of waiting ever longer",)
        if request.greeks and shape.side < 0:  # This put has r = 0, and is infinite at any lower rate.
            del extras["greeks"]["rho"], extras["greek_errors"]["rho"]
    if request.boundary and isinstance(shape, _WITH_RIGHTS):
        times = (0.0,) if expiry == math.inf else (0.0, expiry)
        extras["boundary"] = tuple(BoundaryPoint(time, (region,) if region else ()) for time in times)
    if request.profiles and contract.shape is not None and type(shape) is not shapes.Asian:
        extras["profiles"] = _profiles(formula, shape, expiry, model)
    return Estimate("exact", price, error, {"formula": formula.__name__.replace("_", " ")}, **extras)


def _greeks(formula: Formula, shape: shapes.Shape | None, model: GBM) -> dict[str, Any]:
    """The estimate's fields for the Greeks. One that is not finite, as where two boundaries meet, is left out."""
    try:
        greeks = greeks_of(formula(shape, Market(model, Rounded, greeks=True)))
    except Kink:
        note = "with no variance left and the forward at the strike, the price has a kink: the Greeks span its sides"
        return {"greeks": {}, "greek_errors": {}, "notes": (note,)}
    except (OverflowError, ZeroDivisionError):
        greeks = {}
    finite = {name: greek for name, greek in greeks.items() if math.isfinite(value_of(greek) + error_of(greek))}
    return {
        "greeks": {name: value_of(greek) + 0.0 for name, greek in finite.items()},
        "greek_errors": {name: error_of(greek) for name, greek in finite.items()},
    }


def _profiles(formula: Formula, shape: Any, expiry: float, model: GBM) -> tuple[Profile, ...]:
    """The value against the spot: today, and later too where that needs no more than a shorter expiry."""
    option = getattr(shape, "option", shape)
    half_width = 1.0 if expiry == math.inf else min(max(2.5 * math.sqrt(model.variance(0.0, expiry)), 0.05), 1.0)
    marks = (model.S, option.strike if option.strike and option.strike > 0 else model.S)
    low = max(min(marks) * math.exp(-half_width), getattr(shape, "lower", None) or 0.0)
    high = min(max(marks) * math.exp(half_width), getattr(shape, "upper", None) or math.inf)
    spots = tuple(low + (high - low) * (i + 0.5) / _PROFILE_POINTS for i in range(_PROFILE_POINTS))
    markets = [Market(attrs.evolve(model, S=spot)) for spot in spots]
    stop = tuple(max(shape.side * (s - shape.strike), 0.0) for s in spots) if isinstance(shape, _WITH_RIGHTS) else None
    path_dependent = isinstance(shape, shapes.GeometricAsian | shapes.Lookback)
    ages = expiry < math.inf and is_flat(model, expiry) and not path_dependent
    profiles = []
    for time in (0.0, 0.5 * expiry, 0.9 * expiry) if ages else (0.0,):
        aged = attrs.evolve(option, expiry=expiry - time) if time else option
        whole = aged if option is shape else attrs.evolve(shape, option=aged)
        values = tuple(value_of(formula(whole, market)) for market in markets)
        profiles.append(Profile(time, spots, values, stop))
    return tuple(profiles)
