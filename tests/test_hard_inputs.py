"""Each kind of hard input, on each kind of contract: some engine bounds the price, and none contradicts it."""

import pytest

import dslprice

ENGINES = "closed-form, fourier, laplace, integral, vecer, fd, psor, quad, adi, mc(paths=4000)"
CONTRACTS = [
    "put K=105*x",
    "digital call K=95*x cash=100*x",
    "american put K=105*x",
    "american call K=95*x",
    "bermudan put K=105*x dates=4",
    "shout call K=95*x",
    "installment call K=95*x L=2*x",
    "down-and-out put K=105*x B=90*x rebate=x",
    "up-and-in call K=95*x B=102*x rebate=x",
    "double-knock-out call K=95*x lower=80*x upper=120*x",
    "asian call K=95*x",
    "asian put K=105*x fixings=4",
    "floating lookback put",
]
MARKETS = {
    "zero rates": ("r=0, sigma=.2", 1, 1),
    "tiny rates": ("r=1e-12, D=-1e-13, sigma=.2", 1, 1),
    "negative rates": ("r=-.02, D=-.05, sigma=.2", 2, 1),
    "r equals D": ("r=.04, D=.04, sigma=.2", 1, 1),
    "zero volatility": ("r=.05, D=.01, sigma=0", 1, 1),
    "tiny volatility": ("r=.05, D=.01, sigma=1e-6", 1, 1),
    "an hour": ("r=.05, D=.01, sigma=.2", 1 / 8760, 1),
    "decades": ("r=.05, D=.01, sigma=.3", 50, 1),
    "tiny scale": ("r=.05, D=.01, sigma=.2", 1, 1e-12),
    "huge scale": ("r=.05, D=.01, sigma=.2", 1, 1e12),
}
HESTONS = {
    "no vol of vol": ("v0=.04, kappa=1.5, theta=.09, xi=0, rho=-.7", 1),
    "rho of one": ("v0=.04, kappa=1.5, theta=.04, xi=.3, rho=1", 1),
    "rho of minus one": ("v0=.04, kappa=1.5, theta=.04, xi=.3, rho=-1", 1),
    "no reversion": ("v0=.04, kappa=0, theta=.04, xi=.2, rho=-.5", 1),
    "no variance today": ("v0=0, kappa=2, theta=.04, xi=.3, rho=-.5", 1),
    "one day": ("v0=.04, kappa=1.5, theta=.04, xi=.5, rho=-.7", 1 / 365),
}


def check(text, share):
    (valuation,) = dslprice.price(text, ENGINES)
    assert not valuation.failed, valuation.declined
    assert valuation.verdict != "disagree", valuation.notes
    assert valuation.error is not None, valuation.declined
    assert valuation.error <= share * valuation.trade.model.S


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("contract", CONTRACTS)
def test_a_hard_market_is_priced_to_the_tolerance(contract, market):
    parameters, expiry, scale = MARKETS[market]
    check(f"let x = {scale}; {contract} on GBM(S=100*x, {parameters}) T={expiry}", 1e-6)


@pytest.mark.parametrize("market", HESTONS)
@pytest.mark.parametrize("contract", ["put K=105", "call K=400", "digital call K=95 cash=100"])
def test_a_hard_heston_market_is_priced_to_the_tolerance(contract, market):
    parameters, expiry = HESTONS[market]
    check(f"{contract} on Heston(S=100, r=.03, {parameters}) T={expiry}", 2e-5)
