"""Every built-in engine runs once. `make test-newest` runs this file alone, on the newest Python and libraries."""

import pytest

import dslprice
from dslprice.registry.loading import default_registry

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning", "error::numpy.exceptions.ComplexWarning")

# A trade, its true price and that price's uncertainty. The last three are rows of data/true_prices.csv.
CALL = ("call K=100 on GBM(S=100, r=5%, sigma=20%) T=1", 10.4505835721856, 1e-13)
AMERICAN = ("american put E=102 on GBM(S=100, r=0.063, D=0.0025, sigma=0.18) T=0.5", 4.94503276751599, 1e-5)
ASIAN = ("asian call K=2 on GBM(S=2, r=0.05, sigma=0.5) T=1", 0.2464156905, 1e-10)  # Linetsky 2004
HESTON = (  # Lewis 2019
    "call K=100 on Heston(S=100, r=0.01, D=0.02, v0=0.04, kappa=4, theta=0.25, xi=1, rho=-0.5) T=1",
    16.0701549170288,
    1e-10,
)
BOUNDED = {
    "closed-form": CALL,
    "fourier": HESTON,
    "integral": AMERICAN,
    "fd": AMERICAN,
    "psor": AMERICAN,
    "quad": AMERICAN,
    "vecer": ASIAN,
    "laplace": ASIAN,
    "adi": HESTON,
    "mc": ASIAN,
}
# An Asian and the value of the engine's formula, from engines/approximations/test_approximations.py.
APPROXIMATE = {
    "kemna-vorst": ("call K=100", 3.75255643),
    "turnbull-wakeman": ("call K=100", 3.86075903),
    "levy": ("call K=110", 0.689485101),
    "curran": ("put K=100 fixings=18", 2.72619086),
    "zhang": ("call K=110", 0.607730144),
}
# A trade close to expiry, and its boundary's limit there: the strike, or rK/D for the call.
BOUNDARY_ONLY = {
    "zhu": ("american put K=100 on GBM(S=100, r=5%, sigma=20%) T=1e-5", 100),
    "zatko": ("installment put K=100 L=2 on GBM(S=100, r=5%, sigma=20%) T=1e-5", 100),
    "dewynne": ("american call K=100 on GBM(S=100, r=6%, D=3%, sigma=20%) T=1e-5", 200),
}


def value(text, engine, **options):
    (valuation,) = dslprice.price(text, engine, **options)
    assert valuation.problem is None
    return valuation


def test_no_built_in_engine_is_left_out():
    registry = default_registry()
    built_in = {name for name, engine in registry.engines.items() if registry.package_of(engine) == "dslprice"}
    assert (built_in, registry.problems) == ({*BOUNDED, *APPROXIMATE, *BOUNDARY_ONLY}, [])


@pytest.mark.parametrize("engine", BOUNDED)
def test_an_engine_is_within_its_bound_of_the_true_price(engine):
    text, truth, uncertainty = BOUNDED[engine]
    valuation = value(text, engine, tol=1e-3)
    assert abs(valuation.price - truth) <= valuation.error + uncertainty
    assert valuation.error <= 1e-3


@pytest.mark.parametrize("engine", APPROXIMATE)
def test_an_approximation_equals_its_formula(engine):
    words, formula = APPROXIMATE[engine]
    valuation = value(f"asian {words} on GBM(S=100, r=5%, sigma=20%) T=0.5", engine)
    assert valuation.price == pytest.approx(formula, abs=2e-8)


@pytest.mark.parametrize("engine", BOUNDARY_ONLY)
def test_a_boundary_formula_is_near_its_limit_at_expiry(engine):
    text, limit = BOUNDARY_ONLY[engine]
    ((low, high),) = value(text, engine, boundary=True).boundary[0].stop
    assert (low if high is None else high) == pytest.approx(limit, rel=0.01)
