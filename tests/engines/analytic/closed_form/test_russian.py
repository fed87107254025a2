import pytest
from scipy.integrate import solve_ivp

import dslprice


def by_shooting(r, D, sigma):
    """The value at the maximum, and the boundary: from smooth pasting, integrate the equation until x·f′ = f."""

    def slopes(y, f):
        return f[1], 2 * (r * f[0] - (r - D - sigma**2 / 2) * f[1]) / sigma**2

    def reflects(y, f):
        return f[1] - f[0]

    reflects.terminal = True
    found = solve_ivp(slopes, (0, 50), (1.0, 0.0), events=reflects, rtol=1e-12, atol=1e-14)
    return 100 * found.y[0, -1], 100 * 2.718281828459045 ** -found.t[-1]


@pytest.mark.parametrize(("r", "D", "sigma"), [(0.05, 0.02, 0.25), (0.1, 0.001, 0.1), (0.01, 0.08, 0.6)])
def test_the_perpetual_russian_solves_its_free_boundary_problem(r, D, sigma):
    (valuation,) = dslprice.price(f"russian on GBM(S=100, r={r}, D={D}, sigma={sigma}) T=forever", boundary=True)
    value, boundary = by_shooting(r, D, sigma)
    estimate = valuation.estimates["closed-form"]
    assert estimate.price == pytest.approx(value, rel=1e-9)
    assert estimate.boundary[0].stop[0][1] == pytest.approx(boundary, rel=1e-9)


def test_far_below_its_maximum_it_is_worth_that_maximum():
    assert dslprice.price("russian extreme=300 on GBM(S=100, r=5%, D=2%, sigma=25%) T=forever")[0].price == 300


def test_with_no_yield_it_has_no_finite_value():
    (valuation,) = dslprice.price("russian on GBM(S=100, r=5%, sigma=25%) T=forever", "closed-form")
    assert "the value is infinite" in valuation.problem
