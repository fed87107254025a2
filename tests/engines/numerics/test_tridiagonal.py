import numpy as np
import pytest

from dslprice_engines.numerics.tridiagonal import solve_diffusion


def weights(scale):
    left, right = scale * np.random.default_rng(1).random((2, 30))
    left[0] = right[-1] = 0.0
    return left, right


def test_the_solution_matches_a_dense_solve():
    left, right = weights(3.0)
    rhs = np.sin(np.arange(30.0))
    x = rhs.copy()
    solve_diffusion(left, right, x, np.empty(30))
    matrix = np.diag(1 + left + right) - np.diag(left[1:], -1) - np.diag(right[:-1], 1)
    assert matrix @ x == pytest.approx(rhs, abs=1e-13)


def test_a_constant_is_kept_under_weights_so_large_that_the_diagonal_would_lose_its_one():
    x = np.ones(30)
    solve_diffusion(*weights(1e18), x, np.empty(30))
    assert x == pytest.approx(1.0, abs=1e-14)
