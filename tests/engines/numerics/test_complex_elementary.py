"""The kernels' complex functions against the standard library's."""

import cmath
import random

import pytest

from dslprice_engines.numerics import complex_elementary


@pytest.mark.parametrize("name", ["sqrt", "exp", "log"])
def test_they_are_good_to_a_few_roundings_in_every_quadrant(name):
    draw = random.Random(1)
    points = [cmath.rect(10 ** draw.uniform(-3, 2.5), draw.uniform(-cmath.pi, cmath.pi)) for _ in range(2000)]
    for z in [*points, -2 + 0j, 3j, -3j, 1 + 1e5j]:
        assert getattr(complex_elementary, name)(z) == pytest.approx(getattr(cmath, name)(z), rel=2e-15, abs=3e-16), z
