import math

import numpy as np
import pytest

from dslprice.plugin import GBM, NotFinite, OptionValue, Pays, S, State, Variable, amount_of, apply, black, evaluate

CURVED = GBM(100.0, ((0.5, 0.02), (1.0, 0.03)), 0.01, ((0.5, 0.2), (1.0, 0.3)))


def test_curves_return_their_quotes_and_keep_the_last_forward():
    assert CURVED.discount(0.0, 1.0) == pytest.approx(math.exp(-0.03))
    assert CURVED.variance(0.0, 1.0) == pytest.approx(0.09)
    assert CURVED.forwards(7.0) == pytest.approx((0.04, 0.01, 0.14**0.5))
    assert CURVED.variance(np.array([0.25, 1.5]), 2.0) == pytest.approx([0.01 + 0.14 * 1.5, 0.07])


def test_rates_in_an_amount_run_from_that_moment_to_expiry():
    state = State(CURVED, 1.0, 100.0, np.array([0.0, 0.5, 1.0]))
    assert evaluate(Variable("r"), state) == pytest.approx([0.03, 0.04, 0.04])
    assert evaluate(Variable("sigma"), state) == pytest.approx([0.3, 0.14**0.5, 0.14**0.5])


def test_an_options_value_is_black_scholes_and_ends_at_its_payoff():
    state = State(GBM(100.0, 0.05, 0.0, 0.2), 1.0, np.array([100.0, 110.0]), np.array([0.0, 1.0]))
    assert evaluate(OptionValue(1, S * 0 + 100), state) == pytest.approx([10.4505835721856, 10])
    assert evaluate(OptionValue(1, S), state) == pytest.approx([10.4505835721856, 0])


def test_blacks_formula_is_the_same_on_numbers_and_arrays():
    cases = [(100.0, 90.0, 0.3), (100.0, 110.0, 0.0), (100.0, 0.0, 0.3), (0.0, 5.0, 0.3)]
    assert black(-1, *np.array(cases).T) == pytest.approx([black(-1, *case) for case in cases], rel=1e-14)


def test_an_amount_that_is_not_finite_names_its_clause_and_a_spot():
    spots = np.array([50.0, 90.0, 120.0])
    clause, state = Pays(apply("log", S - 100)), State(CURVED, 1.0, spots, 1.0)
    with pytest.raises(NotFinite, match=r"pays log\(S - 100\) at expiry.*S=90"):
        amount_of(clause, state)
    assert amount_of(clause, state, spots > 100) == pytest.approx([0, 0, math.log(20)])
