"""The orders of Večeř's operator, time scheme and boundary conditions, on solutions that are known exactly."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from dslprice_engines.numerics.mesh import Concentration, Mesh
from dslprice_engines.pde.vecer.account import Periods
from dslprice_engines.pde.vecer.time_scheme import TimeGrid, roll_back

VARIANCE = 0.2


def solve(nodes, payoff, time_factor, holding, rise=0.0, carry=0.0, grading=1.0, smoothed=False):
    periods = Periods(*(np.array([x]) for x in (holding, rise, carry, VARIANCE)))
    time_grid = TimeGrid(*(np.array([x]) for x in (0, 4, grading, smoothed)))
    return roll_back(nodes, payoff, periods, time_grid, time_factor)


def orders(errors):
    """The orders that errors at halving steps show, as they are and once extrapolated."""
    errors = np.array(errors)
    once = (4 * errors[1:] - errors[:-1]) / 3
    return [math.log2(np.abs(e[-2]).max() / np.abs(e[-1]).max()) for e in (errors, once)]


def eigenfunction(z, variance):
    """With q = −1 it solves the equation, and is constant in time at z = 0 and z = 3."""
    frequency = math.pi / math.log(4)
    return 2 - z + np.sqrt(z + 1) * np.sin(frequency * np.log(z + 1)) * math.exp(-(frequency**2 + 0.25) * variance / 2)


def test_the_operator_is_of_second_order_on_an_uneven_mesh_and_of_fourth_once_extrapolated():
    mesh = Mesh(0.0, 3.0, 10, [Concentration(1.0, 0.7)])
    errors = []
    for factor in 2, 4, 8:
        nodes = mesh.nodes(factor)
        values = solve(nodes, eigenfunction(nodes, 0.0), 2000, holding=-1.0)
        errors.append((values - eigenfunction(nodes, VARIANCE))[::factor])
    assert orders(errors) == pytest.approx([2, 4], abs=0.1)


@pytest.mark.parametrize(("grading", "smoothed"), [(1.0, False), (0.0, False), (0.5, True)])
def test_the_time_scheme_is_of_second_order_under_a_moving_holding_and_of_fourth_once_extrapolated(grading, smoothed):
    # Differences are exact for the solution from z², which stays a parabola, and the ends are too far off to matter.
    holding, rise, carry = -0.3, 0.8, 0.5
    nodes = np.sinh(np.linspace(-12, 12, 241))
    z = nodes[115:126]

    def moment(power):
        def integrand(s):
            return math.exp(VARIANCE * s) * (holding + rise * math.expm1(-carry * s) / math.expm1(-carry)) ** power

        return VARIANCE * quad(integrand, 0, 1)[0]

    true = math.exp(VARIANCE) * z**2 - 2 * moment(1) * z + moment(2)
    errors = [solve(nodes, nodes**2, k, holding, rise, carry, grading, smoothed)[115:126] - true for k in (2, 4, 8)]
    assert orders(errors) == pytest.approx([2, 4], abs=0.1)


def test_the_ends_keep_their_payoff_exactly():
    nodes = np.linspace(-1.0, 2.0, 13)
    values = solve(nodes, nodes**2, 2, holding=0.6)
    assert (values[0], values[-1]) == (1.0, 4.0)
    assert (values[1:-1] > nodes[1:-1] ** 2).all()


@pytest.mark.parametrize("time_factor", [1, 2, 4])
def test_smoothing_leaves_no_trace_of_a_kink_after_steps_far_longer_than_its_cells(time_factor):
    nodes = np.linspace(-1.0, 1.0, 401)
    payoff = np.maximum(nodes, 0.0)
    coarse, fine = (np.diff(solve(nodes, payoff, k, holding=2.0, smoothed=True), 2) for k in (time_factor, 500))
    assert np.abs(coarse - fine).max() < 0.1 * fine.max() / time_factor**2


def test_a_rollback_too_long_for_one_call_of_the_kernel_loses_no_step():
    nodes = np.linspace(0.0, 3.0, 3001)
    values = solve(nodes, eigenfunction(nodes, 0.0), 2000, holding=-1.0)
    assert values == pytest.approx(eigenfunction(nodes, VARIANCE), abs=1e-6)
