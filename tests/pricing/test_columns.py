"""The array protocol: which engine gets the columns, and what becomes of the rows that it leaves or spoils."""

import numpy as np
import pytest

import dslprice
from dslprice import builtin
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.plugin import GBM, ArrayEstimate, Engine, Estimate, hookimpl, shapes
from dslprice.pricing.columns.pricing import price_columns
from dslprice.pricing.options import Options
from dslprice.registry.loading import default_registry
from dslprice_engines.analytic.closed_form.engine import ClosedForm

CALL = "call K=k on GBM(S=100, r=5%, sigma=20%) T=1"
STRIKES = {"k": [1.0, 2.0, 3.0, 4.0]}


class Singly(Engine):
    """Answers with minus the strike, which tells its rows from those priced in arrays."""

    name = "marked"
    models = (GBM,)
    shapes = (shapes.European,)
    cost = 1e-9

    def price(self, contract, model, request):
        return Estimate("numerical", -contract.shape.strike, 0.0)


def registry_with(engine):
    class Plugin:
        @hookimpl
        def dslprice_engines(self):
            return [engine, ClosedForm()]

    registry = dslprice.Registry()
    registry.register(builtin, "dslprice")
    registry.register(Plugin())
    return registry


def prices(answer, **options):
    members = {"array_shapes": (shapes.European,), "price_arrays": lambda _, task: answer(task)}
    registry = registry_with(type("InArrays", (Singly,), members)())
    return dslprice.price_arrays(CALL, STRIKES, registry=registry, **options).price.tolist()


def test_a_row_without_a_price_within_the_tolerance_is_priced_by_itself():
    def answer(task):
        return ArrayEstimate(task.shape.strike * [1, np.inf, 1, 1], task.tol * [1, 0, 2, np.nan])

    assert prices(answer) == [1, -2, -3, -4]


@pytest.mark.parametrize(
    "answer",
    [
        lambda task: None,
        lambda task: 1 / 0,
        lambda task: "prices",
        lambda task: ArrayEstimate(np.ones(3), np.zeros(3)),
        lambda task: ArrayEstimate(np.ones(1), np.zeros(1)),
        lambda task: ArrayEstimate(task.tol, task.tol, problems={9: "no such row"}),
        lambda task: ArrayEstimate(task.tol, task.tol, declined=np.ones(3, bool)),
        lambda task: task.shape.strike.fill(0),
    ],
)
def test_an_engine_that_fails_on_arrays_loses_no_row(answer):
    assert prices(answer) == [-1, -2, -3, -4]


def test_rows_without_their_greeks_are_priced_by_themselves():
    assert prices(lambda task: ArrayEstimate(task.shape.strike, task.tol), greeks=True) == [-1, -2, -3, -4]


def test_auto_offers_declined_rows_to_the_next_engine():
    def answer(task):
        declined = task.shape.strike > 2
        return ArrayEstimate(np.where(declined, np.nan, 7), task.tol, declined=declined)

    assert prices(answer) == pytest.approx([7, 7, 100 - 3 * np.exp(-0.05), 100 - 4 * np.exp(-0.05)])


def test_auto_does_not_pass_over_a_cheaper_engine_that_has_no_arrays():
    out = dslprice.price_arrays(CALL, STRIKES, registry=registry_with(Singly()))
    assert out.price.tolist() == [-1, -2, -3, -4]


def test_the_side_may_differ_by_row():
    registry = default_registry()
    builder = TradeBuilder([registry.words["call"]], GBM, registry)
    own, market = {"E": 90.0, "T": np.array([1.0, 1.0, 0.0])}, {"S": 100.0, "r": 0.0, "sigma": 0.2}
    out = price_columns(builder, own, market, 3, Options(), registry, side=np.array([1.0, -1.0, 1.0]))
    assert out.price[0] - out.price[1] == pytest.approx(10, rel=1e-14)
    assert out.left.tolist() == (~out.engines["closed-form"]).tolist() == [False, False, True]
