"""The model declares nothing for fitting, and its prices still give back its parameters."""

import numpy as np
import pytest

import dslprice

SPANS = {"sigma": (0.08, 0.4), "intensity": (0.1, 3), "jump_mean": (-0.3, 0.15), "jump_vol": (0.03, 0.35)}


@pytest.mark.parametrize("seed", range(4))  # With seed 1, the best starts lead to another minimum.
def test_the_prices_of_the_series_give_back_the_parameters(seed):
    draw = np.random.default_rng(seed)
    true = {name: draw.uniform(*span) for name, span in SPANS.items()}
    model = "Merton(S=100, r=3%, D={}, sigma={}, intensity={}, jump_mean={}, jump_vol={})"
    rows = [
        {"type": side, "K": k, "T": t} for side in ("call", "put") for k in range(80, 121, 10) for t in (0.25, 1, 2)
    ]
    text = "\n".join(f"{row['type']} K={row['K']} on {model.format(0.01, *true.values())} T={row['T']}" for row in rows)
    quotes = [
        row | {"price": each.price} for row, each in zip(rows, dslprice.price(text, "merton-series"), strict=True)
    ]
    assert dslprice.fit(model.format(*"?????"), quotes).parameters == pytest.approx(true | {"D": 0.01}, rel=1e-4)
