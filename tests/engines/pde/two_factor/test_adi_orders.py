"""The orders of Heston's operator and of the ADI scheme, measured on a manufactured solution.

The solution is V = f(S)·g(v)·h(τ), and the source is whatever makes it solve ∂V/∂τ = A V + source.
"""

import math

import numpy as np
import pytest

from dslprice.plugin import SquareRootProcess
from dslprice_engines.pde.two_factor.kernels import add_product
from dslprice_engines.pde.two_factor.operator import spot_terms, variance_terms
from dslprice_engines.pde.two_factor.scheme import CraigSneyd

RATE, YIELD, KAPPA, THETA, XI = 0.05, 0.02, 1.5, 0.09, 0.6
SPAN = 0.5
CORRELATIONS = pytest.mark.parametrize("rho", [-0.9, 0.0, 0.7])


def wave(x, frequency):
    """A smooth factor, with its first two derivatives."""
    return 2 + np.sin(frequency * x), frequency * np.cos(frequency * x), -(frequency**2) * np.sin(frequency * x)


def line(x, slope):
    """A factor on which the differences are exact."""
    return 1 + slope * x, slope + 0 * x, 0 * x


class Manufactured:
    """The solution at τ = 0 on stretched nodes, between two barriers."""

    def __init__(self, rho, spot_cells, variance_cells, in_spot=wave, in_variance=wave, factor=8):
        self.spots = 100 * np.exp(0.4 * np.sinh(np.linspace(-1, 1, spot_cells + 1)))
        self.variances = 0.1 * np.sinh(np.linspace(0, 2.5, variance_cells + 1))
        self.spot_terms = spot_terms(self.spots, RATE, RATE - YIELD, factor)
        self.spot_terms.drift[:, [0, -1]] = self.spot_terms.rate[[0, -1]] = 0.0
        self.variance_terms = variance_terms(SquareRootProcess(0.04, KAPPA, THETA, XI, rho), self.variances)

        s, v = self.spots[:, None], self.variances
        (f, f_s, f_ss), (g, g_v, g_vv) = in_spot(s, 0.04), in_variance(v, 5.0)
        self.values = f * g
        below_top = v < v[-1]  # At the greatest variance the equation keeps only the variance's drift.
        self.exact = (
            (0.5 * v * s**2 * f_ss + (RATE - YIELD) * s * f_s - RATE * f) * g
            + KAPPA * (THETA - v) * f * g_v
            + below_top * (rho * XI * v * s * f_s * g_v + 0.5 * XI**2 * v * f * g_vv)
        )

    def discrete(self):
        """The finite-difference operator applied to the values."""
        result = np.zeros_like(self.values)
        add_product(self.spot_terms, self.variance_terms, self.values, 1.0, 1.0, result)
        return result

    def truncation_error(self):
        """Over the middle half of the variances: at the ends the stencils are shorter."""
        quarter = len(self.variances) // 4
        return np.abs(self.discrete() - self.exact)[1:-1, quarter:-quarter].max()

    def error_after(self, steps, operated, damped_steps=0):
        """The error at τ = SPAN with h = exp(−3τ), if the source takes `operated` for A V."""
        scheme = CraigSneyd(len(self.spots), self.variance_terms)
        values, span = self.values.copy(), SPAN / steps
        for step in range(steps):
            source = (-3 * self.values - operated) * math.exp(-3 * (step + 0.5) * span)
            ends = {row: self.values[row] * math.exp(-3 * (step + 1) * span) for row in (0, -1)}
            scheme.step(values, self.spot_terms, span, source, ends, step < damped_steps)
        return np.sqrt(np.mean((values - self.values * math.exp(-3 * SPAN)) ** 2))


def order(error_at):
    """From the errors at two sizes, of which the second halves the steps."""
    return math.log2(error_at(1) / error_at(2))


@CORRELATIONS
def test_the_operator_is_exact_on_values_that_are_linear_in_each_factor(rho):
    solution = Manufactured(rho, 12, 9, line, line)
    assert solution.discrete()[1:-1] == pytest.approx(solution.exact[1:-1], abs=1e-11)


@CORRELATIONS
def test_the_operator_is_of_second_order_in_the_spot(rho):
    found = order(lambda k: Manufactured(rho, 40 * k, 12, in_variance=line, factor=k).truncation_error())
    assert found == pytest.approx(2, abs=0.1)


@CORRELATIONS
def test_the_operator_is_of_fourth_order_in_the_variance(rho):
    found = order(lambda k: Manufactured(rho, 10, 80 * k, in_spot=line).truncation_error())
    assert found == pytest.approx(4, abs=0.2)


@CORRELATIONS
@pytest.mark.parametrize(("damped_steps", "expected"), [(0, 2), (1, 2), (math.inf, 1)])
def test_the_scheme_is_of_second_order_in_time_unless_every_step_is_damped(rho, damped_steps, expected):
    solution = Manufactured(rho, 24, 12)
    found = order(lambda k: solution.error_after(64 * k, solution.discrete(), damped_steps))
    assert found == pytest.approx(expected, abs=0.1)


@CORRELATIONS
def test_the_solution_converges_at_second_order_as_all_steps_shrink(rho):
    def error_at(k):
        solution = Manufactured(rho, 40 * k, 30 * k, factor=k)
        return solution.error_after(30 * k, solution.exact, damped_steps=1)

    assert order(error_at) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_long_steps_on_a_fine_grid_are_stable_at_any_correlation(rho):
    solution = Manufactured(rho, 400, 100)
    assert solution.error_after(10, solution.discrete()) < 0.05
