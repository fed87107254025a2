"""CEV, and the check through which engines read a local variance."""

import attrs
import numpy as np
import pytest

from dslprice.plugin import CEV, BadVolatility, HasLocalVariance, NotFinite, ParameterError, checked_local_variance


@attrs.frozen
class Linear(HasLocalVariance):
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
