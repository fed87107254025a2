import dslprice


def test_a_shout_under_heston_keeps_its_lower_bound_and_says_that_it_has_no_upper_one():
    """With no volatility of variance the price is Black and Scholes's shout, which is above the European."""
    shout = "shout call K=10 on Heston(S=10, r=15%, D=9%, v0=.04, kappa=1, theta=.04, xi=0, rho=0) T=1"
    (valuation,) = dslprice.price(shout, "mc(steps=4, paths=4096)")
    assert 1.0 < valuation.low <= 1.43996
    assert valuation.high is None
    assert any("no upper bound" in note for note in valuation.notes)
