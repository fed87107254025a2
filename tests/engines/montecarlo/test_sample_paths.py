import numpy as np
import pytest

from dslprice.plugin import GBM
from dslprice_engines.montecarlo.engine import MonteCarlo


def test_sample_paths_have_the_models_forward_and_variance_and_drop_by_its_dividend():
    model = GBM(S=100.0, r=0.05, D=0.0, sigma=0.2, dividends=((0.75, 10.0),))
    spots = MonteCarlo().sample_paths(model, [0.0, 0.5, 0.75, 1.0], 40_000, seed=1)
    assert spots.shape == (4, 40_000) and (spots[0] == 100).all()
    assert np.log(spots[1]).std() == pytest.approx(0.2 * 0.5**0.5, rel=0.02)
    assert spots[3].mean() == pytest.approx(100 * np.exp(0.05) - 10 * np.exp(0.05 / 4), abs=0.4)
