"""The characteristic function of Heston's kind of model on Lewis's line z = u − i/2, compiled.

It is `SquareRootProcess.exponents`, in the same symbols, and several times as fast. On this line a = u² + ¼ is real,
and β + d never cancels. With neither mean reversion nor volatility of variance it gives NaN.
"""

from __future__ import annotations

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.complex_elementary import exp, log, reciprocal, scaled, sqrt, squared_modulus
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.numerics.oscillatory import ComplexArray

_SERIES_RANGE = 0.02
"""Below this modulus the quotients would lose two digits, and eight terms of their series lose none."""


@kernel
def characteristic(parameters: Array, u: Array) -> ComplexArray:
    """φ(u − i/2), with a row of points for each row of v0, kappa, theta, xi, rho and the expiry."""
    values = np.empty(u.shape, np.complex128)
    for i in range(len(u)):
        v0, kappa, theta, xi, rho, expiry = parameters[i]
        reversion = kappa - 0.5 * rho * xi
        for k in range(u.shape[1]):
            point = u[i, k]
            a = point * point + 0.25
            beta = complex(reversion, -rho * xi * point)
            spread = xi * xi * ((1.0 - rho) * (1.0 + rho) * point * point + 0.25)
            d = sqrt(complex(reversion * reversion + spread, 2.0 * reversion * beta.imag))
            decay = scaled(_decay_ratio(scaled(d, expiry)), expiry)
            root = scaled(reciprocal(beta + d), -a)
            z = scaled(root * decay, 0.5 * xi * xi)
            slope = scaled(decay * reciprocal(1.0 + z), -0.5 * a)
            constant = scaled(root * (expiry - decay * _log1p_ratio(z)), kappa * theta)
            values[i, k] = exp(constant + scaled(slope, v0))
    return values


@inlined
def _decay_ratio(x: complex) -> complex:
    """(1 − e⁻ˣ)/x."""
    series = 1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040 - x * (1 / 40320))))
    series = 1.0 - x * (1 / 2 - x * (1 / 6 - x * series))
    quotient = (1.0 - exp(-x)) * reciprocal(x)
    return series if squared_modulus(x) < _SERIES_RANGE**2 else quotient


@inlined
def _log1p_ratio(z: complex) -> complex:
    """log(1 + z)/z."""
    series = 1 / 4 - z * (1 / 5 - z * (1 / 6 - z * (1 / 7 - z * (1 / 8))))
    series = 1.0 - z * (1 / 2 - z * (1 / 3 - z * series))
    quotient = log(1.0 + z) * reciprocal(z)
    return series if squared_modulus(z) < _SERIES_RANGE**2 else quotient
