"""Run a formula for all that a request wants: the price with its rounding, the Greeks, the boundary, the profiles."""

from __future__ import annotations

import math
from typing import Any

import attrs

from dslprice.plugin import BoundaryPoint, Contract, Estimate, HasBlackVolatility, Profile, Request, shapes
from dslprice_engines.analytic.closed_form.catalogue import Formula
from dslprice_engines.analytic.closed_form.european import Kink
from dslprice_engines.analytic.closed_form.lookback import gamma_jumps
from dslprice_engines.analytic.closed_form.perpetual import stopping_region
from dslprice_engines.analytic.closed_form.russian import Russian, russian_region
from dslprice_engines.common.black_scholes import without_greek
from dslprice_engines.common.market import Market, is_flat
from dslprice_engines.numerics.autodiff import greeks_of
from dslprice_engines.numerics.reals import Real, value_of
from dslprice_engines.numerics.rounded import Rounded, error_of

_WITH_RIGHTS = (shapes.American, shapes.Bermudan, shapes.Perpetual)
_PROFILE_POINTS = 121


def estimate(
    formula: Formula, shape: shapes.Shape | None, contract: Contract, model: HasBlackVolatility, request: Request
) -> Estimate:
    """The estimate of a shape by its formula."""
    expiry = contract.expiry
    value = formula(shape, Market(model, Rounded))
    price, error = value_of(value) + 0.0, error_of(value)
    if not math.isfinite(price + error):
        raise OverflowError
    if -error <= price < 0:
        price, error = 0.0, error - price
    found = Estimate("exact", price, error, {"formula": formula.__name__.replace("_", " ")})
    if request.greeks:
        found = _with_greeks(found, formula, shape, model)
    region = stopping_region(shape, Market(model)) if type(shape) is shapes.Perpetual else None
    if type(shape) is shapes.Perpetual and region is None and price > 0:
        found = attrs.evolve(found, notes=("it is never best to stop: the price is the limit of waiting ever longer",))
        if shape.side < 0:  # This put has r = 0, and is infinite at any lower rate.
            found = without_greek(found, "rho")
    if request.boundary and isinstance(shape, _WITH_RIGHTS):
        times = (0.0,) if expiry == math.inf else (0.0, expiry)
        found = attrs.evolve(found, boundary=tuple(BoundaryPoint(time, (region,) if region else ()) for time in times))
    if request.boundary and type(shape) is Russian:
        found = attrs.evolve(found, boundary=(BoundaryPoint(0.0, (russian_region(shape, Market(model)),)),))
    if request.profiles and contract.shape is not None and type(shape) is not shapes.Asian:
        found = attrs.evolve(found, profiles=_profiles(formula, shape, expiry, model))
    return found


def _with_greeks(found: Estimate, formula: Formula, shape: shapes.Shape | None, model: HasBlackVolatility) -> Estimate:
    """The estimate with the formula's derivatives. One that is not finite, as where boundaries meet, is left out."""
    notes: tuple[str, ...] = ()
    greeks: dict[str, Real] = {}
    try:
        greeks = greeks_of(formula(shape, Market(model, Rounded, greeks=True)))
    except Kink:
        notes = (
            "with no variance left and the forward at the strike, the price has a kink: the Greeks span its sides",
        )
    except (OverflowError, ZeroDivisionError):
        pass
    finite = {name: greek for name, greek in greeks.items() if math.isfinite(value_of(greek) + error_of(greek))}
    values = {name: value_of(greek) + 0.0 for name, greek in finite.items()}
    errors = {name: error_of(greek) for name, greek in finite.items()}
    is_at_maximum = type(shape) is Russian and shape.extreme == model.S
    if "gamma" in values and (is_at_maximum or (type(shape) is shapes.Lookback and gamma_jumps(shape, model.S))):
        notes = (f"gamma jumps at this spot, between 0 and {values['gamma']:.6g}: their mean is shown",)
        values["gamma"] *= 0.5
        errors["gamma"] += abs(values["gamma"])
    return attrs.evolve(found, greeks=values, greek_errors=errors, notes=notes)


def _profiles(formula: Formula, shape: Any, expiry: float, model: HasBlackVolatility) -> tuple[Profile, ...]:
    """The value against the spot: today, and later too where that needs no more than a shorter expiry."""
    option = getattr(shape, "option", shape)
    half_width = 1.0 if expiry == math.inf else min(max(2.5 * math.sqrt(model.variance(0.0, expiry)), 0.05), 1.0)
    strike = option.strike if option.strike and option.strike > 0 else model.S
    low = max(min(model.S, strike) * math.exp(-half_width), getattr(shape, "lower", None) or 0.0)
    high = min(max(model.S, strike) * math.exp(half_width), getattr(shape, "upper", None) or math.inf)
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
