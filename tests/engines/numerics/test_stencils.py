import numpy as np
import pytest

from dslprice_engines.numerics.stencils import derivative, even_weights, interpolation, lagrange_weight, neighbours

NODES = np.sinh(np.linspace(-1.0, 2.0, 12))
POINTS = np.array([NODES[0], -0.3, NODES[5], 3.5])
QUINTIC = np.polynomial.Polynomial([1.0, -2.0, 0.5, 0.3, -0.1, 0.02])


def test_interpolation_is_exact_on_polynomials_column_by_column():
    values = np.stack([QUINTIC(NODES), NODES], axis=1)
    assert interpolation(NODES, POINTS, 6).of(values) == pytest.approx(np.stack([QUINTIC(POINTS), POINTS], axis=1))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_derivatives_are_exact_on_polynomials(order):
    stencil = derivative(NODES, POINTS, neighbours(NODES, POINTS, 6), order)
    assert stencil.of(QUINTIC(NODES)) == pytest.approx(QUINTIC.deriv(order)(POINTS))


def test_the_weights_of_single_nodes_interpolate_polynomials():
    weights = [lagrange_weight(NODES, 3, 6, i, 0.4) for i in range(3, 9)]
    assert weights @ QUINTIC(NODES[3:9]) == pytest.approx(QUINTIC(0.4))


@pytest.mark.parametrize(("position", "first"), [(0.3, 0), (5.5, 3), (11.0, 6)])
def test_even_weights_are_centred_as_far_as_the_ends_allow(position, first):
    weights = np.empty(6)
    assert even_weights(position, 12, weights) == first
    assert weights @ QUINTIC(np.arange(first, first + 6)) == pytest.approx(QUINTIC(position))
