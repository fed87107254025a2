import numpy as np
import pytest

from dslprice_engines.pde.one_factor.obstacle import DIAGONAL, KNOWN, LEFT, RIGHT, relax, solve_exactly


def problem(seed, n=200):
    """An M-matrix, and a wavy obstacle that is met in several regions."""
    random = np.random.default_rng(seed)
    system = np.zeros((6, n))
    system[LEFT, 1:], system[RIGHT, :-1] = random.uniform(5, 50, (2, n - 1))
    system[DIAGONAL], system[KNOWN] = 1 + system[LEFT] + system[RIGHT], random.normal(0, 0.1, n)
    return system, np.sin(np.linspace(0, random.uniform(20, 40), n)), (random.random(n) < 0.5) * 1.0


def excess(system, values):
    matrix = np.diag(system[DIAGONAL]) - np.diag(system[LEFT, 1:], -1) - np.diag(system[RIGHT, :-1], 1)
    return matrix @ values - system[KNOWN]


@pytest.mark.parametrize("seed", range(5))
def test_both_solvers_satisfy_complementarity_in_many_regions_from_any_guess(seed):
    system, obstacle, loss = problem(seed)
    exact, relaxed = np.zeros((2, obstacle.size))
    assert solve_exactly(system, obstacle, exact, loss, True)[2] == 0
    assert np.abs(np.minimum(excess(system, exact), exact - obstacle)).max() < 1e-12
    assert np.count_nonzero(np.diff(loss > 0)) >= 6
    _, residual = relax(system, obstacle, relaxed, loss, np.ones(obstacle.size), 0.0, 1e-8, 10_000)
    assert np.abs(relaxed - exact).max() <= 2 * residual <= 2e-8
