import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dslprice
from dslprice.contracts.notation import write_expr
from dslprice.language.explanation import as_contract
from dslprice.plugin import TAU, Binary, Function, If, Negate, Number, OptionValue, Path, S
from dslprice.registry.loading import default_registry

numbers = st.floats(1e-6, 1e6)
shares = st.floats(0.01, 0.99)
GBM = "GBM(S=100, r=5%, D=2%, sigma=25%)"
EVERY_WORD = [
    "european digital put K=100 cash=3",
    "american installment down-and-out call K=100 L=2 B=80 rebate=1 growth=2%",
    "bermudan up-and-in put K=100 B=110 dates=3 rebate=1",
    "instalment put K=100 payments=[3m: 1, 6m: 2, 9m: 1]",
    "shout put K=100",
    "modified shout call K=100",
    "deferred shout put K=100",
    "up-and-out call K=100 B=130 monitoring=4",
    "down-and-in put K=100 B=90",
    "double-knock-out call K=100 lower=80 upper=130 rebate=1",
    "double-knock-in put K=100 lower=80 upper=130 rebate=1 monitoring=[.5, .7]",
    "asian call K=100 fixings=[.5: 1, 1: 3] average=99 past=2",
    "asian put K=100 start=3m",
    "floating geometric asian call average=98 elapsed=.5",
    "lookback put K=100 extreme=95",
    "floating lookback put",
    "perpetual put K=100",
]


@st.composite
def trades(draw):
    expiry = draw(st.floats(1e-3, 50))
    times = sorted({share * expiry for share in draw(st.lists(shares, min_size=1, max_size=3))})
    amounts = "[" + ", ".join(f"{time!r}: {draw(numbers)!r}" for time in times) + "]"
    words = draw(
        st.sampled_from(
            [
                "call",
                f"digital put cash={draw(numbers)!r}",
                f"put bermudan dates={draw(st.sampled_from([times, 3]))}",
                f"american installment call payments={amounts}",
                f"up-and-in put B={draw(numbers)!r} growth={-draw(shares)!r}",
                f"asian call fixings={amounts} past=2 average={draw(numbers)!r}",
                "own",
            ]
        )
    )
    model = draw(
        st.sampled_from(
            [
                f"GBM(r={-draw(shares)!r}, sigma={draw(shares)!r})",
                f"GBM(S={draw(numbers)!r}, r={amounts}, sigma=.2, dividends={amounts})",
                f"Heston(r=0, v0={draw(shares)!r}, kappa=1, theta=.1, sigma=.3, rho={-draw(shares)!r})",
                "GBM(S=3, r=0, sigma=?) price=1",
            ]
        )
    )
    using = draw(st.sampled_from(["", " using all", " using psor(omega=1.5, n=200), mc(antithetic=false), mc"]))
    name = draw(st.sampled_from(["", "on: ", '"a \\"b\\"; #\\u001b − c": ', "T-1.a: "]))
    own = "today 2027-01-01; let c = [1e-4y, 2027-01-01 + 0.2d]\n"
    own += "contract own(K, x=2) {\n pays x*K at c\n pays t at 2027-01-01 }"
    return dslprice.parse(f"{own}\n{name}{words} K={draw(numbers)!r} on {model} T={expiry!r}{using}")[0]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(trades())
def test_the_canonical_form_parses_back_to_an_equal_trade(trade):
    (again,) = dslprice.parse(str(trade))
    assert (again, again.contract, str(again)) == (trade, trade.contract, str(trade))


def _larger(inner):
    other = inner | st.floats(-9, 9).filter(bool).map(Number)
    tests = st.builds(Binary, st.sampled_from(["<", ">=", "!="]), inner, other)
    conditions = st.recursive(tests, lambda c: st.builds(Binary, st.sampled_from(["and", "or"]), c, c), max_leaves=3)
    operators = st.sampled_from("+-*/^")
    return st.one_of(
        st.builds(Binary, operators, inner, other),
        st.builds(Binary, operators, other, inner),
        st.builds(Negate, inner),
        st.builds(If, conditions, other, other),
        st.builds(Function, st.just("max"), st.tuples(other, inner)),
        st.builds(OptionValue, st.sampled_from([1, -1]), other),
    )


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.recursive(st.sampled_from([S, TAU, Path("maximum")]), _larger, max_leaves=6))
@pytest.mark.filterwarnings("ignore:Generating overly large repr")
def test_a_written_expression_reads_back_as_the_same_tree(expr):
    (trade,) = dslprice.parse(f"contract c() {{ pays call(S) + ({write_expr(expr)}) at expiry }}; c on {GBM} T=1")
    assert trade.contract.clauses[0].amount.right == expr


@pytest.mark.parametrize("words", EVERY_WORD)
def test_a_words_clauses_parse_back_and_give_the_same_price(words):
    (trade,) = dslprice.parse(f"{words} on {GBM}" + ("" if "perpetual" in words else " T=1"))
    (twin,) = dslprice.parse(as_contract(trade))
    assert twin.contract == trade.contract
    prices = [valuation.price for valuation in dslprice.price([trade, twin], tol=1e-2)]
    assert prices[0] == prices[1] > 0


def test_those_cases_cover_every_built_in_word():
    registry = default_registry()
    built_in = {word.name for word in registry.words.values() if registry.packages["word", word.name] == "dslprice"}
    used = {registry.words[name].name for case in EVERY_WORD for name in case.split() if name in registry.words}
    assert used == built_in - {"best-of", "worst-of", "basket", "spread"}  # test_assets.py has those.
