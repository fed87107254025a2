import math

import pytest

import dslprice
from dslprice.plugin import Costs, Ends, MayStop, Number, Path, Pays, S, Starts, Variable, maximum, shapes

M = "on GBM(S=100, r=5%, sigma=20%) T=1"


def contract(definition, arguments=""):
    (trade,) = dslprice.parse(f"{definition}\nc {arguments} {M}")
    return trade.contract


def test_every_clause_means_what_it_says():
    text = """contract c(K, fee=2) {
      starts when S >= 110 at 2 dates else 3   # a comment
      PAYS max(S - K, 0) AT EXPIRY; pays 1 at [3m, 6m]
      costs fee per year
      costs fee at T/2

      may stop for K anytime
      ends with 1 when S <= K / 2 anytime
    }"""
    assert contract(text, "strike=90").clauses == (
        Starts(Number(3), 1, Number(110), (0.5, 1)),
        Pays(maximum(S - 90, 0)),
        Pays(Number(1), (0.25, 0.5)),
        Costs(Number(2)),
        Costs(Number(2), (0.5,)),
        MayStop(Number(90)),
        Ends(Number(1), -1, Number(45)),
    )


@pytest.mark.parametrize(
    ("written", "path"),
    [
        ("average", Path("average")),
        ("average(2 dates)", Path("average", (0.5, 1), (1, 1))),
        ("geometric_average([3m: 1, 6m: 2])", Path("geometric_average", (0.25, 0.5), (1, 2))),
        ("average(from 3m)", Path("average", start=0.25)),
        ("average(so_far=90, weight=6m)", Path("average", so_far=90, weight=0.5)),
        ("MINIMUM([.5], so_far=90)", Path("minimum", (0.5,), so_far=90)),
    ],
)
def test_a_path_statistic_takes_its_times(written, path):
    assert contract(f"contract c() {{ pays {written} at expiry }}").paths == (path,)


def test_a_parameter_takes_its_type_from_its_use():
    text = "contract c(n, days, lock) { pays 1 at n dates; pays if t < lock then 1 else 2 at days }"
    first, second = contract(text, "n=2 days=[3m, 9m] lock=6m").clauses
    assert (first.when, second.when, second.amount.condition.right) == ((0.5, 1), (0.25, 0.75), Number(0.5))


def test_names_in_expressions_keep_their_case():
    amount = contract("contract c() { pays T - t at expiry }").clauses[0].amount
    assert (amount.left, amount.right) == (Number(1), Variable("t"))


def test_a_definition_keeps_the_names_as_they_were_and_a_later_one_replaces_it():
    pays = "contract c() { pays x at expiry }"
    trades = dslprice.parse(f"let x = 1; {pays}; let x = 2; c {M}; {pays}; c {M}")
    assert [trade.contract.clauses[0].amount for trade in trades] == [Number(1), Number(2)]


def test_a_date_in_a_definition_counts_from_the_trades_today():
    text = "today 2027-01-01; contract c() { pays 1 at 2028-01-01 }; today 2027-12-31"
    assert contract(text).clauses[0].when == (1 / 365,)


def test_the_amount_for_never_starting_is_shared_and_paid_once():
    text = "contract c() { starts when S <= 1 anytime else 3; starts when S >= 1e4 anytime; pays 0 at expiry }"
    assert dslprice.price(f"{text}; c {M}")[0].price == pytest.approx(3 * math.exp(-0.05), abs=1e-4)


def test_a_users_contract_reaches_the_engines_of_its_shape():
    shape = contract("contract c(K) { pays max(0, K + S / 2 - average) at expiry }", "K=9").shape
    assert shape == shapes.Asian(-1, 9, 1, Path("average"), 0.5)


def test_an_amount_need_be_finite_only_where_the_contract_can_be_alive():
    assert contract("contract c() { ends with 0 when S <= 90 anytime; pays log(S - 80) at expiry }").expiry == 1


def test_an_amount_must_be_finite_at_a_spot_of_zero_once_a_dividend_can_take_it_there():
    text = "contract c() {{ pays 1/S at {} }}; c on GBM(S=100, r=5%, sigma=.2, dividends=[6m: 60]) T=1"
    assert dslprice.parse(text.format("3m"))
    with pytest.raises(dslprice.InputError, match="not a finite number at S=0,"):
        dslprice.parse(text.format("expiry"))


def test_an_average_under_way_takes_its_weight_before_or_after_its_value():
    texts = (
        f"contract c() {{ pays average({past}) at expiry }}; c on GBM(S=100, r=5%, sigma=20%) T=1"
        for past in ("so_far=90, weight=.5", "weight=.5, so_far=90")
    )
    first, second = (dslprice.parse(text)[0].contract for text in texts)
    assert first == second
    assert (first.paths[0].so_far, first.paths[0].weight) == (90, 0.5)
