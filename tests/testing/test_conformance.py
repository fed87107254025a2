"""Every built-in engine passes the conformance kit, and the kit fails engines that lie."""

import itertools
import math
import subprocess
import sys

import attrs
import pytest

import dslprice
from dslprice.plugin import (
    GBM,
    BoundaryPoint,
    Declined,
    Engine,
    Estimate,
    HasCharacteristic,
    Heston,
    Term,
    black,
    shapes,
)
from dslprice.testing import KNOWN_PRICES, KnownPrice, NotConforming, check_engine
from dslprice_engines.analytic.closed_form.engine import ClosedForm

REGISTRY = dslprice.Registry.installed()
BUILT_IN = [name for name, engine in REGISTRY.engines.items() if REGISTRY.package_of(engine) == "dslprice"]
# These take seconds at their default tolerance, at which the table of true prices tries them.
COARSE = {"psor": (1e-3,), "quad": (1e-3,), "adi": (1e-3,), "mc": (5e-3,)}


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_engine_conforms(name):
    slack = 0.1 if name == "kemna-vorst" else 0.05  # It puts the geometric average in the arithmetic one's place.
    assert check_engine(name, tolerances=COARSE.get(name, (None, 1e-3)), slack=slack).priced


def test_the_known_prices_hold_every_shape_and_every_term():
    trades = [dslprice.parse(known.contract)[0] for known in KNOWN_PRICES]
    every_shape = {shape.__name__ for shape in shapes.Shape.__subclasses__() if shape.__module__ == shapes.__name__}
    assert {type(trade.contract.shape).__name__ for trade in trades} >= every_shape
    assert set().union(*(trade.contract.terms | trade.model.terms() for trade in trades)) == set(Term)
    assert all(known.source for known in KNOWN_PRICES)


class Honest(Engine):
    name = "honest"
    kind = "exact"
    models = (GBM,)
    shapes = (shapes.European,)

    def price(self, contract, model, request):
        return Estimate("exact", self.formula(contract.shape, model), 1e-12 * model.S)

    def formula(self, option, model):
        forward, spread = model.S * model.growth(0.0, option.expiry), model.variance(0.0, option.expiry) ** 0.5
        return model.discount(0.0, option.expiry) * black(option.side, forward, option.strike, spread)


def variant(change=None, **members):
    """The honest engine with other members, or with its estimate passed through `change`."""
    if change:
        members["price"] = lambda self, *task: change(Honest.price(self, *task), *task)
    return type("Variant", (Honest,), members)()


def capped_short(self, contract, model, request):
    price = Honest().price(contract, model, request).price
    return Estimate("lower-bound", price - 0.003, 1e-9, high=price - 0.002)


def moved(by, **fields):
    return lambda estimate, *task: attrs.evolve(estimate, price=estimate.price + by, **fields)


def raising(error):
    def method(*arguments):
        raise error

    return method


def as_if_gbm(self, option, model):
    return Honest.formula(self, option, model if type(model) is GBM else GBM(model.S, model.r, model.D, 0.2))


class Everything(frozenset):
    def __contains__(self, item):
        return True

    def __ge__(self, other):
        return True


def drifting():
    calls = itertools.count()
    return lambda estimate, *task: attrs.evolve(estimate, price=estimate.price + 1e-13 * next(calls))


LIARS = {
    "a wrong drift": (
        variant(formula=lambda self, option, model: Honest.formula(self, option, attrs.evolve(model, D=0.0))),
        "outside its bound",
    ),
    "a bound that is too tight": (variant(moved(1e-7)), "outside its bound"),
    "a bound that is always a little too tight": (variant(moved(1.5e-4, error=1e-4)), "outside its bound"),
    "a bound that holds only when the tolerance is tight": (
        variant(lambda e, _, model, request: attrs.evolve(e, price=e.price + (request.tol > 1e-5 * model.S))),
        "outside its bound",
    ),
    "early exercise ignored": (variant(shapes=(shapes.European, shapes.American)), "american put .* outside its bound"),
    "dividends ignored": (variant(terms=frozenset({Term.DIVIDENDS})), "dividends=.* outside its bound"),
    "a model ignored": (variant(models=(GBM, Heston), formula=as_if_gbm), "Heston.* outside its bound"),
    "an ability claimed but not used": (
        variant(models=(HasCharacteristic,), decline=lambda self, c, model, r: "no" if type(model) is Heston else None),
        "known only by its characteristic function.* failed",
    ),
    "every model accepted": (variant(models=Everything([GBM]), formula=as_if_gbm), "does not decline a model that"),
    "every term accepted": (variant(shapes=None, terms=Everything()), "does not decline a contract with a term"),
    "a lower bound above the price": (variant(moved(0.01, kind="lower-bound"), kind="lower-bound"), "outside its"),
    "an upper end below the price": (
        variant(price=capped_short, kind="lower-bound"),
        "outside its upper bound",
    ),
    "an upper bound below the price": (variant(moved(-0.01, kind="upper-bound"), kind="upper-bound"), "outside its"),
    "a lower bound of no use": (variant(moved(-5, kind="lower-bound"), kind="lower-bound"), "too far even for"),
    "a wild approximation": (variant(moved(5, kind="approximation"), kind="approximation"), "too far even for"),
    "a bound promised but not given": (variant(moved(0, kind="approximation")), "where it promised exact"),
    "a wrong Greek": (variant(moved(0, greeks={"vega": 0.37948}, greek_errors={"vega": 1e-9})), "a vega of 0.37948"),
    "a boundary upside down": (variant(moved(0, boundary=(BoundaryPoint(0.0, ((9.0, 1.0),)),))), "its boundary is"),
    "NaN": (variant(moved(math.nan)), "nan, which is not a price"),
    "no bound": (variant(moved(0, error=None)), "which is not a bound"),
    "an exception": (variant(price=raising(KeyError("strike"))), "failed: KeyError"),
    "no reason": (variant(price=raising(Declined())), "declined without a reason"),
    "nothing priced": (variant(decline=lambda *_: "not today"), "prices none of the known trades"),
    "digits that do not repeat": (variant(drifting()), "the same request gave"),
    "a batch in the wrong order": (
        variant(price_many=lambda self, tasks: [self.price(*task) for task in reversed(tasks)]),
        "in a batch.* outside its bound",
    ),
}


def test_an_honest_engine_passes_and_the_result_says_what_it_declined():
    result = check_engine(Honest())
    assert len(result.priced) >= 3
    assert result.declined["perpetual call E=10 on GBM(S=10, r=0.15, D=0.09, sigma=0.2)"].startswith("prices European")


@pytest.mark.parametrize("lie", LIARS)
def test_the_kit_fails_an_engine_that_lies(lie):
    engine, fault = LIARS[lie]
    with pytest.raises(NotConforming, match=fault):
        check_engine(engine)


def test_an_authors_own_prices_are_checked():
    text = "call K=100 on GBM(S=100, r=5%, sigma=20%) T=1"
    assert text in check_engine(Honest(), [KnownPrice(text, 10.4505835721856, 1e-12, "formula")]).priced
    with pytest.raises(NotConforming, match=r"10\.45 \(a misprint\)"):
        check_engine(Honest(), [KnownPrice(text, 10.45, 1e-12, "a misprint")])


def test_the_kit_says_what_is_wrong_with_a_call():
    with pytest.raises(LookupError, match="no engine 'absent' is installed"):
        check_engine("absent")
    with pytest.raises(TypeError, match="an instance of Engine"):
        check_engine(Honest)
    with pytest.raises(ValueError, match="one trade"):
        check_engine(Honest(), [KnownPrice("call K=[1, 2] on GBM(r=0, sigma=.2) T=1", 1, 0, "none")])


def test_the_kit_does_not_need_pytest():
    script = "import sys; sys.modules['pytest'] = None; import dslprice.testing as t; t.check_engine('closed-form')"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(("shift", "fault"), [(0.01, "outside its bound"), (None, "failed: TypeError")])
def test_wrong_prices_in_arrays_are_found(shift, fault):
    class Shifted(ClosedForm):
        def price_arrays(self, task):
            found = super().price_arrays(task)
            return attrs.evolve(found, price=found.price + shift)

    with pytest.raises(NotConforming, match=rf"\(in arrays\): .*{fault}"):
        check_engine(Shifted(), KNOWN_PRICES[:4])
