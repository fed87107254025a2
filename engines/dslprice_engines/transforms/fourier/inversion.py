"""Lewis's integral for one option, and its Greeks."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from dslprice.plugin import GBM, Declined, Estimate, Refinement, Request, Term, shapes
from dslprice_engines.numerics.oscillatory import fourier_integral
from dslprice_engines.numerics.refinement import Bounded

Option = shapes.European | shapes.Digital

_ACCURACY = 1e-15
_EPSILON = sys.float_info.epsilon
_HOPELESS = 1e-3  # An integral of order 1 with an error above this has not converged at all.
_BUMP = 2e-3


def estimate(option: Option, model: Any, request: Request) -> Estimate:
    price, evaluations = _invert(option, model)
    greeks = _greeks(option, model, price) if request.greeks else {}
    return Estimate(
        "numerical",
        price.value,
        price.error,
        details={"evaluations": evaluations},
        greeks={name: greek.value for name, greek in greeks.items()} or None,
        greek_errors={name: greek.error for name, greek in greeks.items()} or None,
        convergence=_convergence(option, model) if request.convergence else (),
    )


def _invert(option: Option, model: Any, order: int = 0, accuracy: float = _ACCURACY) -> tuple[Bounded, int]:
    """Sⁿ·∂ⁿV/∂Sⁿ for n = `order`, and the number of evaluations of φ that it took."""
    expiry, side, strike = option.expiry, option.side, option.strike
    discount, forward = float(model.discount(0.0, expiry)), model.S * float(model.growth(0.0, expiry))
    if not (0 < forward < math.inf and discount < math.inf):
        raise Declined("the forward or the discount factor is beyond the range of floating-point numbers")
    ratio = forward / strike
    moneyness = math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(forward) - math.log(strike)
    # Far from the money the line moves toward a pole, so that exp(αk) does not magnify the integral's rounding.
    margin = 1 / max(abs(moneyness), 2.0)
    alpha = margin if moneyness > 0 else 1 - margin
    digital = isinstance(option, shapes.Digital)

    def integrand(u: np.ndarray) -> np.ndarray:
        z = u.ravel() - 1j * alpha
        values = model.characteristic(z, expiry) / (1j * z if digital else z * (z + 1j))
        for n in range(order):
            values = values * (1j * z - n)
        return values.reshape(*u.shape, 1)

    with np.errstate(all="ignore"):
        integral = fourier_integral(integrand, np.array([moneyness]), margin, accuracy)
    value, error = integral.values.item(), integral.errors.item()
    if not math.isfinite(value + error):
        raise Declined(f"the characteristic function of {model.name} is not finite everywhere on −1 < Im u < 0")
    if error > max(_HOPELESS, 10 * accuracy) * max(1.0, abs(value)):
        raise Declined("the characteristic function does not decay: the spot at expiry has no smooth density")
    factor = math.exp(alpha * moneyness) / math.pi
    value, error = factor * value, factor * error

    if isinstance(option, shapes.Digital):  # `value` is the chance of ending above the strike.
        value = value if order else min(max(value, 0.0), 1.0)
        whole, part, unit = float(side < 0 and not order), side * value, option.cash * discount
    else:  # `value` is E[min(S_T, K)]/K.
        part = -strike * value if order else -min(max(strike * value, 0.0), forward, strike)
        whole = forward * (order < 2) if side > 0 else strike * (order < 1)
        error, unit = strike * error, discount
    rounding = _EPSILON * (1 + abs(math.log(forward / model.S))) * max(whole, abs(part))
    return Bounded(unit * (whole + part), abs(unit) * (error + rounding)), integral.evaluations


def _greeks(option: Option, model: Any, price: Bounded) -> dict[str, Bounded]:
    """The Greeks that the integral can give. Where there is no density it has none, and the caller bumps."""
    spot, expiry = model.S, option.expiry
    try:
        first, second = (_invert(option, model, order)[0] for order in (1, 2))
    except Declined:
        return {}

    def mix(of_price: float, of_first: float, of_second: float) -> Bounded:
        terms = ((of_price, price), (of_first, first), (of_second, second))
        return Bounded(sum(w * x.value for w, x in terms), sum(abs(w) * x.error for w, x in terms))

    greeks = {"delta": mix(0, 1 / spot, 0), "gamma": mix(0, 0, 1 / spot / spot)}
    if level := model.volatility_level():
        greeks["vega"] = _slope(lambda h: _invert(option, model.with_volatility_shift(h))[0], _BUMP * level)
    if type(model) is GBM:  # With curves, time passing is not the expiry drawing in: read theta from the PDE.
        r, dividend_yield, sigma = model.forwards(0.0)
        greeks["theta"] = mix(r, dividend_yield - r, -0.5 * sigma**2)
    elif Term.CURVES not in model.terms():
        greeks["theta"] = _slope(lambda h: _invert(attrs.evolve(option, expiry=expiry - h), model)[0], _BUMP * expiry)
    greeks["rho"] = mix(-expiry, expiry, 0)  # The rate moves only the forward and the discount factor.
    return greeks


def _slope(price_at: Callable[[float], Bounded], step: float) -> Bounded:
    """The derivative at 0, from central differences over three steps, extrapolated."""
    slopes, noise = [], 0.0
    for h in (step, step / 2, step / 4):
        up, down = price_at(h), price_at(-h)
        slopes.append((up.value - down.value) / (2 * h))
        noise = (up.error + down.error) / h
    coarse, fine = (4 * slopes[1] - slopes[0]) / 3, (4 * slopes[2] - slopes[1]) / 3
    return Bounded(fine, abs(fine - coarse) + noise)


def _convergence(option: Option, model: Any) -> tuple[Refinement, ...]:
    steps: dict[int, Refinement] = {}
    for accuracy in (1e-2, 1e-4, 1e-7, 1e-11, _ACCURACY):
        started = time.perf_counter()
        price, count = _invert(option, model, accuracy=accuracy)
        steps[count] = Refinement(f"{count} points", price.value, time.perf_counter() - started, count, price.error)
    return tuple(steps.values())
