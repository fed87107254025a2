import math
import random

import mpmath
import pytest

import dslprice

PAIR = "Assets(GBM(S=100, r=0.045, D=0.018, sigma=0.28), GBM(S=91, r=0.045, D=0.036, sigma=0.31), rho=0.77) T=1"


def by_formula(text):
    (valuation,) = dslprice.price(text, "closed-form")
    assert valuation.problem is None
    return valuation


def by_conditioning(word, side, strike, spots, sigmas, rho):
    """With no rates and a year to run. Given the first spot, the payoff is a sum of options on the second."""
    rest = sigmas[1] * mpmath.sqrt(1 - mpmath.mpf(rho) ** 2)

    def given(z):
        first = spots[0] * mpmath.exp(sigmas[0] * z - mpmath.mpf(sigmas[0]) ** 2 / 2)
        forward = spots[1] * mpmath.exp(mpmath.mpf(rho) * sigmas[1] * z - (mpmath.mpf(rho) * sigmas[1]) ** 2 / 2)

        def option(sign, level):
            d = mpmath.log(forward / level) / rest + rest / 2
            return sign * (forward * mpmath.ncdf(sign * d) - level * mpmath.ncdf(sign * (d - rest)))

        gain = max(side * (first - strike), 0)
        if word == "spread":
            return option(-side, first)
        if (word == "best-of") == (side > 0):
            return gain + option(side, strike + side * gain)
        return option(side, strike) - option(side, strike + side * gain)

    kink = (mpmath.log(mpmath.mpf(strike or 1) / spots[0]) + sigmas[0] ** 2 / 2) / sigmas[0]
    return mpmath.quad(lambda z: given(z) * mpmath.npdf(z), sorted([*range(-12, 13, 2), kink]))


@pytest.mark.parametrize("seed", range(6))
def test_two_assets_agree_with_conditioning_on_one_within_the_bound(seed):
    draw = random.Random(seed)
    word, side = ("best-of", "worst-of", "spread")[seed % 3], (1, -1)[seed // 3]
    spots, sigmas = [draw.uniform(80, 120) for _ in "ab"], [draw.uniform(0.1, 0.6) for _ in "ab"]
    rho, strike = draw.uniform(-0.8, 0.8), 0 if word == "spread" else draw.uniform(70, 130)
    models = ", ".join(f"GBM(S={spot}, r=0, sigma={sigma})" for spot, sigma in zip(spots, sigmas, strict=True))
    found = by_formula(f"{word} {'call' if side > 0 else 'put'} K={strike} on Assets({models}, rho={rho}) T=1")
    assert abs(found.price - by_conditioning(word, side, strike, spots, sigmas, rho)) <= found.error < 1e-9


@pytest.mark.parametrize("word", ["best-of", "worst-of", "geometric basket"])
def test_two_copies_of_one_asset_are_that_asset(word):
    one = "GBM(S=100, r=[6m: 3%, 1y: 5%], sigma=[3m: 30%, 1y: 20%])"
    found = by_formula(f"{word} put K=105 on Assets({one}, {one}, rho=1) T=1")
    assert abs(found.price - by_formula(f"put K=105 on {one} T=1").price) <= found.error < 1e-4


def test_opposite_assets_have_a_certain_geometric_mean():
    one = "GBM(S=100, r=0, sigma=20%)"
    found = by_formula(f"geometric basket call K=90 on Assets({one}, {one}, rho=-1) T=1")
    assert abs(found.price - (100 * math.exp(-0.02) - 90)) <= found.error < 1e-4


def test_a_users_own_spelling_reaches_the_formula():
    own = by_formula(f"contract c() {{ pays max(0, exp(mean(log(S))) - 95) at expiry }}; c on {PAIR}")
    assert own.price == pytest.approx(by_formula(f"geometric basket call K=95 on {PAIR}").price, rel=1e-12)


@pytest.mark.parametrize("trade", ["basket call K=100", "spread call K=5", "american best-of call K=100"])
def test_what_has_no_formula_is_declined(trade):
    assert "has formulas only for" in dslprice.price(f"{trade} on {PAIR}", "closed-form")[0].problem
