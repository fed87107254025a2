"""CEV, and the check through which engines read a local variance."""

import attrs
import numpy as np
import pytest

import dslprice
from dslprice.plugin import (
    CEV,
    BadVolatility,
    Contract,
    HasLocalVariance,
    NotFinite,
    ParameterError,
    Pays,
    S,
    checked_local_variance,
)
from dslprice.pricing.time_shift import shifted_in_time


@attrs.frozen
class Linear(HasLocalVariance):
    parameters = ()

    def local_variance(self, spot, time):
        return (150 - spot) / 1000 + 0 * np.log(2 - time)


def test_cev_local_volatility_is_a_power_of_the_spot():
    model = CEV(100.0, 0.05, 0.0, 2.0, 0.5)
    assert checked_local_variance(model, np.array([0.0, 25.0, 100.0]), 0.0) == pytest.approx([0, 0.16, 0.04])
    assert model.with_volatility_shift(0.01).volatility_level() == pytest.approx(0.21)


def test_a_bad_variance_is_the_trades_fault_and_names_the_nearest_spot():
    model, spots = Linear(100.0, 0.0, 0.0), np.array([[100.0], [160.0], [200.0]])
    with pytest.raises(BadVolatility, match=r"negative at S=160, t=0\.5"):
        checked_local_variance(model, spots, np.array([1.0, 0.5]))
    with pytest.raises(NotFinite, match="not a finite number at S=100, t=3"):
        checked_local_variance(model, spots, 3.0)
    assert checked_local_variance(model, spots, 1.0, where=spots < 150).ravel().tolist() == [0.05, 0, 0]


def test_every_model_with_dividends_checks_and_trims_them():
    with pytest.raises(ParameterError, match="after today"):
        CEV(100.0, 0.05, 0.0, 2.0, 0.5, dividends=((0.0, 1.0),))
    model = CEV(100.0, 0.05, 0.0, 2.0, 0.5, dividends=((0.2, 0.0), (0.5, 1.0), (2.0, 1.0)))
    assert model.with_dividends_until(1.0).cash_dividends() == ((0.5, 1.0),)


def test_theta_moves_a_clock_that_lies_in_a_models_own_code():
    @attrs.frozen
    class Fading(HasLocalVariance):
        parameters = ()

        def local_variance(self, spot, time):
            return 0.04 * np.exp(-time)

    _, later = shifted_in_time(Contract(1.0, [Pays(S)]), Fading(100.0, 0.05, 0.0), 0.25)
    assert later.local_variance(100.0, 0.5) == 0.04 * np.exp(-0.75)


def test_an_engine_declines_a_model_with_the_ability_that_it_lacks():
    (valuation,) = dslprice.price("call K=100 on CEV(r=0, sigma=2, beta=0.5) T=1", "fourier")
    assert valuation.declined["fourier"].endswith("not CEV, which has no characteristic function")


@pytest.mark.parametrize(
    ("values", "notes"),
    [
        ("sigma=20, beta=0", ()),
        ("sigma=20%, beta=0", ("the volatility at today's spot, sigma·S^(beta − 1), is 0.2%; sigma=20 gives 20%",)),
        ("sigma=20%, beta=2", ("the volatility at today's spot, sigma·S^(beta − 1), is 2000%; sigma=0.002 gives 20%",)),
    ],
)
def test_cev_remarks_on_the_volatility_at_the_spot_and_not_on_sigma(values, notes):
    assert dslprice.parse(f"call K=100 on CEV(S=100, r=0, {values}) T=1")[0].notes == notes


@pytest.mark.parametrize(("written", "unknown"), [("sigma=3000", "sigma=?"), ("beta=-1", "beta=?")])
def test_cevs_parameters_are_solved_for_far_from_a_usual_volatility(written, unknown):
    text = "put K=90 on CEV(S=100, r=5%, sigma=3000, beta=-1) T=1"
    price = dslprice.price(text)[0].price
    solved = dslprice.price(f"{text.replace(written, unknown)} price={price!r}")[0].solved
    name, value = written.split("=")
    assert solved == {name: pytest.approx(float(value), rel=1e-4)}
