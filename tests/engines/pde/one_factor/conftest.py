import pytest

import dslprice


@pytest.fixture
def estimate():
    """Price one line with one engine, and return that engine's estimate."""

    def priced(text, engine="fd", **options):
        valuation = dslprice.price(text, engines=engine, **options)[0]
        assert valuation.estimates, valuation.declined
        return next(iter(valuation.estimates.values()))

    return priced


@pytest.fixture
def agree(estimate):
    """Assert that a grid meets the default tolerance, and that its bound holds a number or another line's price."""

    def check(text, truth, slack=0.0, engine="fd", other="closed-form"):
        found = estimate(text, engine)
        if isinstance(truth, str):
            reference = estimate(truth, other)
            truth, slack = reference.price, slack + reference.error
        assert abs(found.price - truth) <= found.error + slack
        assert found.error <= 1e-6 * dslprice.parse(text)[0].model.S
        return found

    return check
