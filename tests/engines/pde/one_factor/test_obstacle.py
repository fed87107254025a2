import numpy as np
import pytest

from dslprice_engines.pde.one_factor.obstacle import Relaxation, System, policy_iteration, projected_sor


def problem(seed, n=200):
    """An M-matrix, and a wavy obstacle that is met in several regions."""
    random = np.random.default_rng(seed)
    system = System.of_size(n)
    system.left[1:], system.right[:-1] = random.uniform(5, 50, (2, n - 1))
    system.diagonal[:] = 1 + system.left + system.right
    system.known[:] = random.normal(0, 0.1, n)
    return system, np.sin(np.linspace(0, random.uniform(20, 40), n)), (random.random(n) < 0.5) * 1.0


def excess(system, values):
    matrix = np.diag(system.diagonal) - np.diag(system.left[1:], -1) - np.diag(system.right[:-1], 1)
    return matrix @ values - system.known


@pytest.mark.parametrize("seed", range(5))
def test_both_solvers_satisfy_complementarity_in_many_regions_from_any_guess(seed):
    system, obstacle, multiplier = problem(seed)
    exact, relaxed = np.zeros((2, obstacle.size))
    assert policy_iteration(system, obstacle, exact, multiplier, True, None)[1] == 0
    assert np.abs(np.minimum(excess(system, exact), exact - obstacle)).max() < 1e-12
    assert np.count_nonzero(np.diff(multiplier > 0)) >= 6
    controls = Relaxation(is_omega_given=False, omega=1.0, tolerance=1e-8, scale=1.0, most_sweeps=10_000)
    _, residual = projected_sor(system, obstacle, relaxed, multiplier, np.zeros(obstacle.size), controls, None)
    assert np.abs(relaxed - exact).max() <= 2 * residual <= 2e-8


@pytest.mark.parametrize("seed", range(5))
def test_both_solvers_keep_between_two_obstacles_that_meet_in_places(seed):
    system, lower, multiplier = problem(seed)
    upper = np.maximum(lower, np.cos(np.linspace(0, 27, lower.size)) + 0.3)
    exact, relaxed = np.zeros((2, lower.size))
    assert policy_iteration(system, lower, exact, multiplier, True, upper)[1] == 0
    assert np.abs(np.maximum(np.minimum(excess(system, exact), exact - lower), exact - upper)).max() < 1e-12
    assert (multiplier < 0).any() and (multiplier > 0).any()
    controls = Relaxation(is_omega_given=False, omega=1.0, tolerance=1e-8, scale=1.0, most_sweeps=10_000)
    _, residual = projected_sor(system, lower, relaxed, multiplier, np.zeros(lower.size), controls, upper)
    assert np.abs(relaxed - exact).max() <= 2 * residual <= 2e-8
