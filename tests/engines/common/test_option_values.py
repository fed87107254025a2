import attrs
import numpy as np
import pytest

from dslprice.plugin import GBM, Declined, Heston, Model, Number, OptionValue, evaluate
from dslprice_engines.common.option_values import OptionValues

CALL = OptionValue(1, Number(100.0))
BLACK_SCHOLES = 10.450583572185565  # S = K = 100, r = 5%, sigma = 20%, a year.
FLAT_HESTON = Heston(100.0, 0.05, 0.0, 0.04, 1.0, 0.04, 0.0, 0.0)


def test_a_lognormal_model_has_blacks_formula_with_no_error():
    options = OptionValues(GBM(90.0, 0.05, 0.0, 0.2), 1.5)
    assert evaluate(CALL, options.state(100.0, 0.5)) == pytest.approx(BLACK_SCHOLES, abs=1e-12)
    assert options.is_exact
    assert options.error == 0


def test_a_dividend_counts_only_before_its_drop():
    options = OptionValues(GBM(100.0, 0.05, 0.0, 0.2, ((0.5, 4.0),)), 1.5)
    assert evaluate(CALL, options.state(100.0, 0.5)) == pytest.approx(BLACK_SCHOLES, abs=1e-12)
    before = evaluate(CALL, options.state(104.0, 0.5, before_dividend=True))
    assert abs(before - BLACK_SCHOLES) <= 104 * options.error < 1e-3


def test_a_constant_square_root_variance_gives_blacks_value_from_today_or_a_given_variance():
    options = OptionValues(FLAT_HESTON, 1.5)
    assert abs(evaluate(CALL, options.state(100.0, 0.5)) - BLACK_SCHOLES) <= 100 * options.error < 1e-5
    low, same = evaluate(CALL, options.state(100.0, 0.5, variance=np.array([0.01, 0.04])))
    assert low < same == pytest.approx(BLACK_SCHOLES)


def test_tables_are_shared_only_with_a_model_of_the_same_dynamics():
    options = OptionValues(FLAT_HESTON, 1.0)
    evaluate(CALL, options.state(100.0, 0.0))
    moved = options.under(attrs.evolve(FLAT_HESTON, S=101.0, v0=0.09))
    assert moved.error == options.error > 0
    assert evaluate(CALL, moved.state(100.0, 0.0)) > BLACK_SCHOLES + 1
    assert options.under(FLAT_HESTON.shifted("r", 0.01)).error == 0


def test_a_model_without_an_ability_is_declined_only_when_an_option_is_valued():
    class Bare(Model):
        name = "Bare"

    state = OptionValues(Bare(100.0, 0.05, 0.0), 1.0).state(100.0, 0.0)
    assert evaluate(Number(1.0), state) == 1
    with pytest.raises(Declined, match="Bare gives no value"):
        evaluate(CALL, state)
