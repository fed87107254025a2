"""The tables of `call(K)` and `put(K)` under a local volatility, against formulas."""

import numpy as np
import pytest

import dslprice
from benchmarks.audit.local_truth import Cev
from dslprice_engines.common.option_values import OptionValues

SPOTS = np.array([85.0, 100.0, 117.0])


def options_under(model):
    return OptionValues(dslprice.parse(f"call K=1 on {model} T=1")[0].model, 1.0)


@pytest.mark.parametrize("beta", [0.5, 1.3])
@pytest.mark.parametrize(("side", "strikes"), [(1, SPOTS), (-1, 104.0)])
def test_values_are_the_cev_formulas_at_any_time_spot_and_strike(beta, side, strikes):
    sigma = 0.25 * 100 ** (1 - beta)
    options = options_under(f"CEV(S=100, r=5%, D=2%, sigma={sigma!r}, beta={beta})")
    for time in (0.0, 0.37, 0.999):
        pairs = zip(SPOTS, np.broadcast_to(strikes, 3), strict=True)
        truths = [Cev(spot, 0.05, 0.02, sigma, beta, 1 - time).european(side, strike) for spot, strike in pairs]
        assert options.european(SPOTS, time)(side, strikes) == pytest.approx(truths, abs=100 * options.error)
    assert options.error < 1e-6


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("time", "before"), [(0.1, False), (0.25, True), (0.25, False), (1.0, True), (1.0, False)])
def test_cash_dividends_give_the_lognormal_tables_values(side, time, before):
    local, flat = (
        options_under(f"{name}(S=100, r=5%, sigma=25%, dividends=[3m: 2, 9m: 3, 1y: 1])")
        for name in ("LocalVol", "GBM")
    )
    found, truth = (one.european(SPOTS, time, before_dividend=before)(side, 102.0) for one in (local, flat))
    assert found == pytest.approx(truth, abs=100 * (local.error + flat.error))
