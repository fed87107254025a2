"""The operator and the time schemes on manufactured solutions.

With x = log S, the value V = exp(t)·sin 3x solves V_t + ½σ²S²V_SS + (r − D)S·V_S − rV + f = 0 for the source f below.
"""

import math

import numpy as np
import pytest

from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.one_factor.boundary_conditions import BoundaryConditions
from dslprice_engines.pde.one_factor.operator import Coefficients
from dslprice_engines.pde.one_factor.stepping import Block, Equation, take_steps, workspace_for
from dslprice_engines.pde.one_factor.time_scheme import BDF2, TimeScheme

RATE, DRIFT, VARIANCE = 0.07, 0.04, 0.09
SCHEMES = {"bdf2": BDF2, "crank-nicolson": TimeScheme(0.5), "implicit": TimeScheme(1.0), "explicit": TimeScheme(0.0)}
ORDERS = {"bdf2": 2, "crank-nicolson": 2, "implicit": 1, "explicit": 1}


def wave(spots, times):
    return np.exp(times) * np.sin(3 * np.log(spots))


def wave_source(spots, times):
    slope = 3 * np.exp(times) * np.cos(3 * np.log(spots))
    return -((1 - RATE - 4.5 * VARIANCE) * wave(spots, times) + (DRIFT - 0.5 * VARIANCE) * slope)


def line(spots, times):
    return (2 + 3 * spots * np.exp(DRIFT * (1 - times))) * np.exp(-RATE * (1 - times))


def no_source(spots, times):
    return 0 * spots * times


def errors(scheme, cells, steps, moving, truth=wave, source=wave_source, barriers=True, monotone=False):
    """Today's error at each node of an uneven mesh, rolled back from the true values at time 1."""
    times = graded_times(0.0, 1.0, steps, 1 if scheme == "explicit" else 2)
    logs = 0.5 * np.sinh(np.linspace(-1.2, 1.4, cells + 1))
    column = times[:, None]
    spots = np.exp(logs * (1 + 0.2 * column**2) + 0.3 * column) if moving else np.exp(logs)[None]
    exact = truth(spots, column)
    values, multiplier = np.zeros((2, *exact.shape))
    values[0] = exact[0]
    slopes = (np.diff(exact[0]) / np.diff(spots[0]))[[0, -1]]
    ends = BoundaryConditions((barriers, barriers), exact[:, [0, -1]].copy(), slopes)
    equation = Equation(Coefficients(RATE, DRIFT, VARIANCE), SCHEMES[scheme], False, monotone, -math.inf)
    variances = np.full((1, cells + 1), VARIANCE)
    block = Block(times, 1, spots, variances, source(spots, column), np.zeros((1, cells + 1)), values, multiplier)
    take_steps(equation, block, None, ends, None, workspace_for(cells + 1))
    return values[-1] - exact[-1]


def order(coarse, fine):
    return math.log2(np.abs(coarse).max() / np.abs(fine).max())


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("scheme", ORDERS)
def test_each_scheme_has_its_order_in_time(scheme, moving):
    coarse, middle, fine = (errors(scheme, 20, steps, moving) for steps in (100, 200, 400))
    assert SCHEMES[scheme].order == ORDERS[scheme]
    assert order(coarse - middle, middle - fine) == pytest.approx(ORDERS[scheme], abs=0.05)


@pytest.mark.parametrize("moving", [False, True])
def test_the_operator_is_of_second_order_on_an_uneven_mesh(moving):
    coarse, fine = (errors("crank-nicolson", cells, 2000, moving) for cells in (40, 80))
    assert order(coarse, fine) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("scheme", ORDERS)
def test_each_scheme_converges_to_the_true_solution(scheme, moving):
    steps = {2: (40, 80), 1: (400, 1600)}[ORDERS[scheme]]
    coarse, fine = errors(scheme, 40, steps[0], moving), errors(scheme, 80, steps[1], moving)
    assert order(coarse, fine) == pytest.approx(2, abs=0.1)
    assert np.abs(fine).max() < 2e-3


@pytest.mark.parametrize("barriers", [False, True])
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("scheme", ORDERS)
def test_a_value_that_is_linear_in_the_spot_is_exact(scheme, moving, barriers):
    assert np.abs(errors(scheme, 10, 20, moving, line, no_source, barriers)).max() < 1e-12


def test_a_monotone_scheme_changes_nothing_where_diffusion_dominates():
    assert errors("bdf2", 40, 40, False, monotone=True) == pytest.approx(errors("bdf2", 40, 40, False), abs=1e-14)
