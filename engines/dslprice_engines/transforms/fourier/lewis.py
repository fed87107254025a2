"""Lewis's integral for one option, and its Greeks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import attrs
import numpy as np

from dslprice.plugin import (
    Array,
    Declined,
    Estimate,
    HasBlackVolatility,
    HasCharacteristic,
    Model,
    Refinement,
    Request,
    Term,
    has_ability,
    shapes,
)
from dslprice_engines.numerics.oscillatory import ComplexArray, fourier_integral
from dslprice_engines.numerics.refinement import Bounded
from dslprice_engines.transforms import error_budget as budget

Option = shapes.European | shapes.Digital


def estimate(option: Option, model: Model, request: Request) -> Estimate:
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


def _invert(
    option: Option, model: Model, order: int = 0, tol: float = budget.QUADRATURE_TOLERANCE
) -> tuple[Bounded, int]:
    """Sⁿ·∂ⁿV/∂Sⁿ for n = `order`, and the number of evaluations of φ that it took."""
    strike = option.strike
    discount = float(model.discount(0.0, option.expiry))
    forward = model.S * float(model.growth(0.0, option.expiry))
    if not (0 < forward < math.inf and discount < math.inf):
        raise Declined("the forward or the discount factor is beyond the range of floating-point numbers")
    ratio = forward / strike
    moneyness = math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(forward) - math.log(strike)
    (value, error), evaluations = _lewis_integral(option, model, moneyness, order, tol)

    # The price is `unit`·(`residue` + `integral`). The residue, at the pole that the line has passed, is linear in S.
    if isinstance(option, shapes.Digital):
        unit = option.cash * discount
        residue = 1.0 if option.side < 0 and order == 0 else 0.0
        integral = option.side * (value if order else min(max(value, 0.0), 1.0))
    else:
        unit = discount
        residues = (forward, forward, 0.0) if option.side > 0 else (strike, 0.0, 0.0)
        residue = residues[order]
        integral = -strike * value if order else -min(max(strike * value, 0.0), forward, strike)
        error *= strike
    rounding = budget.FORWARD_ROUNDING * (1 + abs(math.log(forward / model.S))) * max(residue, abs(integral))
    return Bounded(unit * (residue + integral), abs(unit) * (error + rounding)), evaluations


def _lewis_integral(option: Option, model: Model, moneyness: float, order: int, tol: float) -> tuple[Bounded, int]:
    """Sⁿ·∂ⁿ/∂Sⁿ of E[min(S_T, K)]/K or, for a digital, of P(S_T > K); and the number of evaluations of φ."""
    assert isinstance(model, HasCharacteristic)
    # Far from the money the line moves toward a pole, so that exp(αk) does not magnify the integral's rounding.
    pole_distance = 1 / max(abs(moneyness), 2.0)
    alpha = pole_distance if moneyness > 0 else 1 - pole_distance
    digital = isinstance(option, shapes.Digital)

    def integrand(u: Array) -> ComplexArray:
        z = u.ravel() - 1j * alpha
        values = model.characteristic(z, option.expiry) / (1j * z if digital else z * (z + 1j))
        for n in range(order):
            values = values * (1j * z - n)
        return values.reshape(*u.shape, 1)

    with np.errstate(all="ignore"):
        integral = fourier_integral(integrand, np.array([moneyness]), pole_distance, tol)
    value, error = integral.values.item(), integral.errors.item()
    if not math.isfinite(value + error):
        raise Declined(f"the characteristic function of {model.name} is not finite everywhere on −1 < Im u < 0")
    if error > max(budget.DIVERGED, budget.MISSED_TOLERANCE * tol) * max(1.0, abs(value)):
        raise Declined("the characteristic function does not decay: the spot at expiry has no smooth density")
    factor = math.exp(alpha * moneyness) / math.pi
    return Bounded(factor * value, factor * error), integral.evaluations


def _greeks(option: Option, model: Model, price: Bounded) -> dict[str, Bounded]:
    """The Greeks that the integral can give. Where there is no density it has none, and the caller bumps."""
    spot, expiry = model.S, option.expiry
    try:
        first, second = (_invert(option, model, order)[0] for order in (1, 2))
    except Declined:
        return {}

    def combination(of_price: float = 0.0, of_first: float = 0.0, of_second: float = 0.0) -> Bounded:
        """A linear combination of V, S·∂V/∂S and S²·∂²V/∂S²."""
        terms = ((of_price, price), (of_first, first), (of_second, second))
        return Bounded(sum(w * x.value for w, x in terms), sum(abs(w) * x.error for w, x in terms))

    greeks = {"delta": combination(of_first=1 / spot), "gamma": combination(of_second=1 / spot / spot)}
    if level := model.volatility_level():
        greeks["vega"] = _slope(lambda h: _invert(option, model.with_volatility_shift(h))[0], budget.BUMP * level)
    if has_ability(model, HasBlackVolatility):  # The PDE gives theta even with curves, where a shorter expiry does not.
        r, D, sigma = model.forwards(0.0)
        greeks["theta"] = combination(r, D - r, -0.5 * sigma**2)
    elif Term.CURVES not in model.terms():
        step = budget.BUMP * expiry
        greeks["theta"] = _slope(lambda h: _invert(attrs.evolve(option, expiry=expiry - h), model)[0], step)
    greeks["rho"] = combination(-expiry, expiry)  # The rate moves only the forward and the discount factor.
    return greeks


def _slope(price_at: Callable[[float], Bounded], step: float) -> Bounded:
    """The derivative at 0, from central differences over three steps, by Richardson extrapolation."""
    slopes = []
    for h in (step, step / 2, step / 4):
        up, down = price_at(h), price_at(-h)
        slopes.append((up.value - down.value) / (2 * h))
        noise = (up.error + down.error) / h
    coarse, fine = (4 * slopes[1] - slopes[0]) / 3, (4 * slopes[2] - slopes[1]) / 3
    return Bounded(fine, abs(fine - coarse) + noise)


def _convergence(option: Option, model: Model) -> tuple[Refinement, ...]:
    """The price at ever tighter tolerances of the quadrature."""
    steps: dict[int, Refinement] = {}
    for tol in (1e-2, 1e-4, 1e-7, 1e-11, budget.QUADRATURE_TOLERANCE):
        started = time.perf_counter()
        price, count = _invert(option, model, tol=tol)
        steps[count] = Refinement(f"{count} points", price.value, time.perf_counter() - started, count, price.error)
    return tuple(steps.values())
