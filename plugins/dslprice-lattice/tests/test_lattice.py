import pytest

import dslprice
from dslprice.testing import check_engine

PUT = "american put K=40 on GBM(S=36, r=6%, sigma=20%) T=1"


def test_the_lattice_conforms():
    check_engine("lattice")


def test_it_agrees_with_the_built_in_engines_and_leaves_auto_to_them():
    assert dslprice.price(PUT, "lattice, integral")[0].verdict == "agree"
    assert "lattice" not in dslprice.price(PUT)[0].estimates


@pytest.mark.parametrize("spot", [32.92, 32.95, 33.0, 33.2])
def test_the_bound_holds_just_outside_the_stopping_boundary(spot):
    text = f"{PUT} S={spot}"
    tree, truth = dslprice.price(text, "lattice")[0], dslprice.price(text, "integral", tol=1e-8)[0]
    assert truth.price > 40 - spot
    assert abs(tree.price - truth.price) <= tree.error <= 1e-6 * spot


def test_the_bound_holds_where_the_coarser_trees_all_exercise_at_once():
    text = "american put K=4.4268701 on GBM(S=1.00189, r=0.0553, D=0.0922, sigma=0.50795) T=10.605"
    tree, truth = dslprice.price(text, "lattice", tol=1e-3)[0], dslprice.price(text, "integral", tol=1e-9)[0]
    assert 1e-7 < abs(tree.price - truth.price) <= tree.error


@pytest.mark.parametrize(
    "text",
    [
        PUT,
        "american call K=4717.8 on GBM(S=8324.5, r=0.178, D=0.178, sigma=0.99657) T=0.78468",
        "american put K=1.5257 on GBM(S=1.0787, r=0.1806, D=0.0313, sigma=0.66385) T=0.37234",
    ],
)
def test_an_american_meets_the_default_tolerance(text):
    tree, truth = dslprice.price(text, "lattice")[0], dslprice.price(text, "integral", tol=1e-8)[0]
    assert abs(tree.price - truth.price) <= tree.error <= 1e-6 * tree.trade.model.S


def test_more_steps_give_a_smaller_bound():
    few, many = dslprice.price(PUT, "lattice(steps=400), lattice(steps=3200)", tol=1e-9)[0].estimates.values()
    assert (few.details["steps"], many.details["steps"]) == (384, 3200)
    assert many.error < few.error / 4


def test_without_volatility_a_european_is_worth_its_forward_payoff():
    assert dslprice.price("call K=90 on GBM(S=100, r=0, sigma=0) T=1", "lattice")[0].price == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("american put K=100 on GBM(S=100, r=20%, sigma=1%) T=30", "the drift outruns"),
        ("call K=100 on GBM(S=100, r=5%, sigma=150%) T=30", "ranges too widely"),
        ("american put K=100 on GBM(S=100, r=5%, sigma=20%, dividends=[6m: 2]) T=1", "cash dividends"),
    ],
)
def test_it_declines_what_a_tree_would_get_wrong(text, reason):
    assert reason in dslprice.price(text, "lattice")[0].declined["lattice"]


@pytest.mark.parametrize(
    "text",
    [
        "put K=0.026585161 on GBM(S=0.03393, r=0.0071, D=0.0071, sigma=0.98249) T=0.45598",
        "put K=0.017364787 on GBM(S=0.011153, r=-0.0197, D=0.0137, sigma=0.76453) T=27.702",
    ],
)
def test_the_bound_holds_wherever_the_strike_falls_between_nodes(text):
    tree, formula = dslprice.price(text, "lattice, closed-form")[0].estimates.values()
    assert abs(tree.price - formula.price) <= tree.error
