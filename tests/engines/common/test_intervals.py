import numpy as np
import pytest

from dslprice.plugin import GBM, Binary, If, S, State, apply, evaluate, maximum
from dslprice_engines.common.intervals import arguments_of, enclose, steep_cells

MODEL = GBM(S=100, r=0.05, D=0.0, sigma=0.2)
Z = (S - 95) / 3


def state_at(spots):
    return State(MODEL, 1.0, spots, 0.0)


@pytest.mark.parametrize(
    "expr",
    [
        apply("exp", -(Z**2)) * Z,
        1 / Z + Z**3,
        apply("N", Z) - apply("log", S) * apply("sqrt", apply("abs", Z)),
        If(Binary("and", Binary(">", S, Z + 90), Binary("<", Z, Z * Z)), maximum(Z, -1, 2 - Z), 2 / S),
    ],
)
def test_an_enclosure_holds_every_value_in_its_cell(expr):
    cells = np.sort(np.random.default_rng(1).uniform(80, 110, (2, 200)), axis=0)
    low, high = enclose(expr, state_at(cells))
    values = evaluate(expr, state_at(np.linspace(*cells, 50)))
    assert (low - 1e-12 <= values).all()
    assert (values <= high + 1e-12).all()


def test_a_peak_between_samples_is_narrowed_down_to_its_width():
    peak = apply("exp", -(((S - 95.123) / 1e-4) ** 2))
    low, high = steep_cells(arguments_of(peak), state_at, np.array([10.0, 1000.0]))
    finest = np.argmin(high - low)
    assert high[finest] - low[finest] < 3e-4
    assert abs(low[finest] - 95.123) < 1e-3


def test_polynomials_with_kinks_need_no_search():
    assert arguments_of(maximum(S - 100, 0) ** 2 / 7 + S * S) == []
