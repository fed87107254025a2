"""The square-root (Cox–Ingersoll–Ross) process of Heston's variance, and the law that it gives the spot."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, cast

from attrs import frozen

from dslprice.contracts.arrays import V

if TYPE_CHECKING:
    import numpy as np


@frozen
class SquareRootProcess:
    """dv = kappa (theta − v) dt + xi √v dZ from v0, with correlation rho between Z and the spot's Brownian motion."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def total_variance(self, variance: V, span: float) -> V:
        """The variance that is expected to accrue over `span` years, starting from `variance`."""
        memory = -math.expm1(-self.kappa * span) / self.kappa if self.kappa * span > 1e-300 else span
        return cast(V, variance * memory + self.theta * max(span - memory, 0.0))

    def exponents(self, u: np.ndarray, expiry: float) -> tuple[np.ndarray, np.ndarray]:
        """A and B such that the characteristic function of log(S_T / F_T) is exp(A + B·v0).

        This is the form with exp(−d·T), whose logarithm stays on its principal branch. It is arranged so that nothing
        is divided by xi, kappa or d, any of which may be 0.
        """
        import numpy as np

        kappa, xi, rho = self.kappa, self.xi, self.rho
        u = np.asarray(u, dtype=complex)
        a = u * (u + 1j)
        beta = kappa - 1j * rho * xi * u
        # d² = beta² + xi²·a, multiplied out: its terms in u² cancel as |rho| → 1.
        d = np.sqrt(kappa**2 + xi * u * (1j * (xi - 2 * kappa * rho) + xi * (1 - rho) * (1 + rho) * u))
        with np.errstate(all="ignore"):
            decay = np.where(abs(d) * expiry > 1e-100, -np.expm1(-d * expiry) / d, expiry)
            # (beta − d)/xi², by whichever of two equal forms does not cancel.
            root = np.where(abs(beta + d) >= abs(beta - d), -a / (beta + d), (beta - d) / xi**2)
            root = np.where(np.isfinite(root), root, 0.0)
            z = 0.5 * xi**2 * root * decay
            slope = -0.5 * a * decay / (1 + z)
            constant = kappa * self.theta * root * (expiry - decay * _log1p_ratio(z))
        return np.where(a == 0, 0.0, constant), np.where(a == 0, 0.0, slope)


def _log1p_ratio(z: np.ndarray) -> np.ndarray:
    """log(1 + z)/z. numpy's complex log1p loses the real part of a small z."""
    import numpy as np

    x, y = z.real, z.imag
    growth = x * (2 + x) + y * y  # |1 + z|² − 1
    modulus = np.where(growth > -0.5, np.log1p(growth), np.log((1 + x) ** 2 + y * y))
    return np.where(abs(x) + abs(y) < 1e-100, 1.0, (0.5 * modulus + 1j * np.arctan2(y, 1 + x)) / z)
