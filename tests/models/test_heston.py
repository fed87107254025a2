"""Heston's characteristic function, against the equations that define it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dslprice.plugin import GBM, Heston

POINTS = np.array([0.3, 2.0, 9.0, 25.0])[:, None] - 1j * np.array([0.0, 0.01, 0.5, 0.99, 1.0])


def by_riccati(model, u, expiry):
    """Integrating the equations follows the logarithm through every branch."""

    def slopes(_, y):
        b = y[u.size :]
        db = -0.5 * u * (u + 1j) - (model.kappa - 1j * model.rho * model.xi * u) * b + 0.5 * model.xi**2 * b * b
        return np.concatenate([model.kappa * model.theta * b, db])

    end = solve_ivp(slopes, (0, expiry), np.zeros(2 * u.size, complex), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return np.exp(end[: u.size] + model.v0 * end[u.size :])


@pytest.mark.parametrize(
    ("kappa", "xi", "rho", "expiry"),
    [
        (1.5, 0.5, -0.7, 1.0),
        (0.5, 1.0, -0.9, 30.0),
        (0.1, 2.0, 0.9, 10.0),
        (0.0, 0.5, 0.3, 2.0),
        (1.0, 0.5, 1.0, 5.0),
        (0.25, 0.5, 1.0, 5.0),
        (0.5, 0.5, 1.0, 5.0),
        (1.0, 0.5, -1.0, 5.0),
        (2.0, 1e-9, -0.5, 1.0),
        (1e-9, 1e-7, -0.5, 1.0),
        (2.0, 0.5, -0.5, 1 / 365),
    ],
)
def test_the_characteristic_function_solves_its_riccati_equations(kappa, xi, rho, expiry):
    model, u = Heston(100.0, 0.0, 0.0, 0.03, kappa, 0.05, xi, rho), POINTS.ravel()
    assert model.characteristic(u, expiry) == pytest.approx(by_riccati(model, u, expiry), abs=1e-10)


@pytest.mark.parametrize("xi", [0.0, 1e-200, 1e-16])
@pytest.mark.parametrize("kappa", [0.0, 1e-200, 3.0])
def test_without_volatility_of_variance_the_spot_is_lognormal(kappa, xi):
    model = Heston(100.0, 0.0, 0.0, 0.09, kappa, 0.04, xi, -0.7)
    mean = 0.04 + 0.05 * (-np.expm1(-2 * kappa) / (2 * kappa) if kappa else 1.0)
    assert model.total_variance(0.09, 2.0) == pytest.approx(2 * mean, rel=1e-14)
    assert model.characteristic(POINTS, 2.0) == pytest.approx(
        GBM(1.0, 0, 0, mean**0.5).characteristic(POINTS, 2.0), abs=1e-14
    )


@pytest.mark.parametrize("kappa", [0.0, 0.1, 0.9, 5.0])
def test_probability_and_the_forward_are_conserved(kappa):
    model = Heston(100.0, 0.0, 0.0, 0.04, kappa, 0.04, 1.0, 0.9)
    assert model.characteristic(np.array([0, -1j]), 100.0).tolist() == [1, 1]
