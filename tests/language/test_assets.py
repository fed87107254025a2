"""Several assets in the language: models, per-asset values, words, history and mistakes."""

import math
import pickle
import re

import pytest

import dslprice
from dslprice.contracts.notation import write_clause
from dslprice.language import library
from dslprice.language.explanation import as_contract
from dslprice.plugin import GBM, Assets, Stage, Word, hookimpl
from dslprice.registry.loading import Registry

A, B = "GBM(S=100, r=4%, sigma=20%)", "GBM(S=50, r=4%, D=1%, sigma=30%)"
TWO = f"Assets({A}, {B}, rho=.5)"
MODEL = Assets([GBM(100.0, 0.04, 0.0, 0.2), GBM(50.0, 0.04, 0.01, 0.3)], 0.5)
UNDER_WAY = "today 2027-01-04; "


def trade(text, **keywords):
    (only,) = dslprice.parse(text, **keywords)
    return only


def clauses(text):
    contract = trade(text).contract
    return "; ".join(write_clause(clause, contract.expiry) for clause in contract.clauses)


def own(body, values="", model=TWO):
    names = ", ".join(re.findall(r"(\w+)=", values))
    return f"contract c({names}) {{ {body} }}; c {values} on {model} T=1"


@pytest.mark.parametrize(
    "text",
    [
        f"let a = {A}; best-of call K=1 on Assets(a, a(S=50, q=1%, vol=30%), rho=.5) T=1",
        f"let m = Assets({A}, {A}, rho=((1, .1), (.1, 1)))\n"
        "best-of call K=1 on m(D[2]=1%, vol=(.2, .3), rho=.5) T=1 S=(100, 50)",
        "best-of call K=1 on Assets(GBM(S=100, sigma=20%), GBM(S=50, r=9%, D=1%, sigma=30%), r=4%, rho=.5) T=1",
        f"let x = (200, 100) / 2; best-of call K=1 on Assets({A}, GBM(S=x[2], r=4%, D=1%, sigma=30%), rho=.5) T=1",
    ],
)
def test_every_spelling_gives_the_same_model(text):
    assert trade(text).model == MODEL


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("worst-of put K=1 initial=(100, 50)", "pays max(1 - min(S[1] / 100, S[2] / 50), 0) at expiry"),
        ("basket call K=70", "pays max(0.5 * S[1] + 0.5 * S[2] - 70, 0) at expiry"),
        ("geometric basket call K=70 weights=(1, 2)", "pays max(S[1] * S[2]^2 - 70, 0) at expiry"),
        ("spread put K=-5", "pays max(-5 - (S[1] - S[2]), 0) at expiry"),
        ("asian best-of call K=70 fixings=4", "pays max(average(max(S[1], S[2]), 4 dates) - 70, 0) at expiry"),
        (
            "floating lookback spread put fixings=4",
            "pays max(maximum(S[1] - S[2], 4 dates, so_far=50) - (S[1] - S[2]), 0)",
        ),
        ("down-and-in worst-of put K=50 B=30", "starts when min(S[1], S[2]) <= 30 anytime; pays"),
        ("up-and-out spread call K=0 B=80 monitoring=4", "ends with 0 when S[1] - S[2] >= 80 at 4 dates; pays"),
        ("american best-of put K=90", "may stop for max(90 - max(S[1], S[2]), 0) anytime; pays"),
    ],
)
def test_a_word_puts_its_figure_in_the_spots_place(words, expected):
    text = f"{words} on {TWO} T=1"
    assert clauses(text).startswith(expected)
    assert trade(str(trade(text))) == trade(text)
    assert trade(as_contract(trade(text))).contract == trade(text).contract


@pytest.mark.parametrize(
    ("body", "values", "expected"),
    [
        ("pays sum(w * S) + S[2] at expiry", "w=(2, 3)", "pays 2 * S[1] + 3 * S[2] + S[2] at expiry"),
        ("pays mean(max(S - k, 0)) at expiry", "k=9", "pays (max(S[1] - 9, 0) + max(S[2] - 9, 0)) / 2 at expiry"),
        ("let p = S / S(0); pays p[2] * k[1] at expiry", "k=(7, 8)", "pays S[2] / 50 * 7 at expiry"),
        ("pays max(S / S(6m)) at expiry", "", "pays max(S[1] / S(0.5)[1], S[2] / S(0.5)[2]) at expiry"),
        ("pays sum(if S > (90, 40) then 1 else 0) at expiry", "", "pays (if S[1] > 90 then 1 else 0) + (if S[2] > 40"),
        ("pays min(maximum) at expiry", "", "pays min(maximum(S[1]), maximum(S[2])) at expiry"),
        (
            "keeps top = 0, top_1 = 1; sets top = max(top, S), top_1 = 2 at 2 dates; pays top[1] + top_1 at expiry",
            "",
            "sets top[1] = max(top[1], S[1]), top[2] = max(top[2], S[2]), top_1 = 2 at 2 dates",
        ),
        ("keeps hit = 0; sets hit = 1 when 60 >= mean(S) anytime; pays hit at expiry", "", "sets hit = 1 when (S[1] +"),
    ],
)
def test_arithmetic_goes_asset_by_asset(body, values, expected):
    text = own(body, values)
    assert clauses(text).startswith(expected)
    assert trade(str(trade(text))) == trade(text) == pickle.loads(pickle.dumps(trade(text)))
    assert len(trade(as_contract(trade(text))).contract.kept) == len(trade(text).contract.kept)


@pytest.mark.parametrize(
    ("general", "plain"),
    [
        ("ends with 1 when min(S / 80) >= 1.5 at 4 dates", "ends with 1 when S >= 120 at 4 dates"),
        ("ends with S[1] when max(S / 80) <= .5 anytime", "ends with S when S <= 40 anytime"),
        ("pays maximum(min(S), so_far=min(120)) at expiry", "pays maximum(so_far=120) at expiry"),
        ("pays average(mean(S), 12 dates) + sum(S(6m)) at expiry", "pays average(12 dates) + S(6m) at expiry"),
    ],
)
@pytest.mark.parametrize("model", [A, f"Assets({A}, rho=1)"])
def test_on_one_asset_a_contract_is_as_if_written_on_the_spot(general, plain, model):
    assert trade(own(general, model=model)).contract == trade(own(plain, model=A)).contract


def test_a_max_that_lacks_its_zero_is_remarked_on():
    assert "for a floor, write max(…, 0)" in trade(own("pays max(S - 100) at expiry", model=A)).notes[0]


def test_the_notes_of_the_library_follow_the_worst_performance():
    assert clauses(f"autocall on {TWO} T=2").startswith(
        "ends with 100 * (1 + 0.08 * t) when min(S[1] / 100, S[2] / 50) >= 1 at 2 dates"
    )
    assert clauses(f"autocall on {A} T=2").startswith("ends with 100 * (1 + 0.08 * t) when S >= 100 at 2 dates")
    for name in ("phoenix", "reverse-convertible", "callable-note", "convertible", "cliquet", "napoleon", "himalaya"):
        assert name in library.entries()
        assert "S[2]" in clauses(f"{name} on {TWO} T=2")


def test_sweeps_reach_inside_the_assets():
    model = "Assets(GBM(S=100, r=rates, sigma=[20%, 25%]), GBM(S=50, r=rates, sigma=30%), rho=[0, .5])"
    trades = dslprice.parse(f"let rates = [1%, 2%]; spread call K=0 on {model} T=1")
    assert len(trades) == 8
    assert dict(trades[-1].sweep) == {"r": 0.02, "sigma[1]": 0.25, "rho": 0.5}
    assert trades[-1].model == Assets([GBM(100.0, 0.02, 0.0, 0.25), GBM(50.0, 0.02, 0.0, 0.3)], 0.5)


def margrabe(first=100.0, second=50.0, sigma=0.3, rho=0.5):
    deviation, second = math.sqrt(0.04 + sigma**2 - 0.4 * rho * sigma), 2 * second * math.exp(-0.01)
    d = math.log(first / second) / deviation + deviation / 2
    return (first * math.erfc(-d / 2**0.5) - second * math.erfc((deviation - d) / 2**0.5)) / 2


EXCHANGE = "spread call K=0 initial=(1, .5)"


@pytest.mark.parametrize(
    ("change", "name", "answer"),
    [
        ("rho=?", "rho", 0.5),
        ("rho=((1, ?), (?, 1))", "rho[1,2]", 0.5),
        ("S[2]=?", "S[2]", 50),
        ("vol[2]=?", "sigma[2]", 0.3),
    ],
)
def test_any_number_in_the_assets_is_solved_for(change, name, answer):
    text = f"let m = {TWO}; {EXCHANGE} price={margrabe()!r} on m({change}) T=1"
    assert trade(str(trade(text))) == trade(text)
    (valuation,) = dslprice.price(text)
    assert valuation.solved == {name: pytest.approx(answer, rel=1e-6)}


def test_each_asset_has_its_own_history():
    first, second = (
        "[2026-01-04: 80, 2026-06-01: 70, 2026-07-06: 96]",
        "[2026-01-04: 40, 2026-07-06: 44, 2026-08-03: 23]",
    )
    models = f"let a = {A}; let b = {B}; {UNDER_WAY}"
    note = "barrier-reverse-convertible issued=2026-01-04"
    inside = trade(f"{models}{note} on Assets(a(history={first}), b(history={second}), rho=.5) T=2")
    assert inside.kept == {"initial[1]": 80, "initial[2]": 40, "hit": 1}  # On a day when only the second traded.
    assert (
        trade(f"{models}{note} history=({first}, {second}) on Assets(a, b, rho=.5) T=2") == inside == trade(str(inside))
    )
    past = f"issued=2026-01-04 history=({first}, {second}) on {TWO} T=2"
    asian = trade(f"{UNDER_WAY}asian spread call K=0 fixings=[2026-01-04, 2026-07-06, 2] {past}")
    assert [(path.so_far, path.weight) for path in asian.contract.paths] == [(46, 2)]
    fixed = clauses(f"{UNDER_WAY}contract c() {{ pays min(S / S(2026-07-06)) at expiry }}; c {past}")
    assert fixed == "pays min(S[1] / 96, S[2] / 44) at expiry"
    with pytest.raises(dslprice.InputError, match="2026-06-01 is needed, and is not in the history of asset 2"):
        trade(f"{UNDER_WAY}asian basket call K=0 fixings=[2026-06-01, 2] {past}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"basket call K=1 on Assets({A}, {A}, {A}, rho=-.6) T=1", "least eigenvalue is -0.2"),
        (f"basket call K=1 on Assets({A}, {B}, rho=((1, .5), (.4, 1))) T=1", "row 2, column 1 of rho is 0.4"),
        (f"basket call K=1 on Assets({A}, {B}, rho=(.5, .5)) T=1", "rho needs 2 rows of 2 numbers"),
        (f"basket call K=1 on Assets({A}, {B}) T=1", "Assets needs rho"),
        (
            f"basket call K=1 on Assets({A}, GBM(S=1, r=3%, sigma=1%), rho=0) T=1",
            "asset 2 has r=0.03, and asset 1 has r=0.04",
        ),
        (f"basket call K=1 on Assets({A}, GBM(r=4%, sigma=1%), rho=0) T=1", "needs S[2]"),
        (f"basket call K=1 on Assets({A}, {TWO}, rho=0) T=1", "models of one asset each"),
        (
            f"basket call K=1 on Assets({A}, Heston(S=1, r=4%, v0=.1, kappa=1, theta=.1, xi=.1, rho=0), rho=0) T=1",
            "one-factor",
        ),
        (f"basket call K=1 weights=(1, 2, 3) on {TWO} T=1", "weights has 3 values, and the model has 2 assets"),
        (f"let x = (1, 2) + (1, 2, 3); basket call K=1 on {TWO} T=1", "has 2 values beside 3"),
        (f"let m = {TWO}; basket call K=1 on m(r=(m, 1)) T=1", "asset 1 has r=a model"),
        (f"call K=1 on {TWO} T=1", "which figure of the 2 assets"),
        (f"best-of call K=(1, 2) on {TWO} T=1", "takes a number, not one value for each asset"),
        (f"geometric asian basket call K=1 on {TWO} T=1", "two readings"),
        (f"spread call K=1 on {A} T=1", "between two assets"),
        (own("pays S - 1 at expiry"), "'S' is one value for each asset, where one number is needed"),
        (own("pays k at expiry", "k=(1, 2)"), "'k' is one value for each asset"),
        (own("pays K at expiry", "K=(1, 2)", "GBM(r=0, sigma=1%)"), "no spot"),
        (own("ends with 0 when S <= 1 anytime"), "where one number is needed"),
        (own("pays S[3] at expiry"), "there is no asset 3"),
        (own("pays call(1) at expiry"), "call(1) has a meaning for one asset only"),
        (own("pays average(mean(S / S(3m))) at expiry"), "cannot observe a fixing"),
    ],
)
def test_a_mistake_names_its_cause(text, message):
    with pytest.raises(dslprice.InputError, match=re.escape(message)):
        dslprice.parse(text)


def test_a_users_names_keep_their_meaning():
    text = f"let sum = 2; let Assets = {A}; contract spread(mean, initial) {{ pays sum * mean * initial at expiry }}"
    assert clauses(f"{text}; spread mean=3 initial=4 on Assets T=1") == "pays 24 at expiry"


def test_a_plugins_word_keeps_its_name_or_combines():
    def capped(draft, values):
        draft.payoff = dslprice.plugin.minimum(draft.payoff, draft.spot)

    class Plugin:
        @hookimpl
        def dslprice_words(self):
            return [Word("basket", "capped at today's spot", Stage.PAYOFF, capped)]

    registry = Registry.installed()
    registry.register(Plugin())
    (clause,) = trade(f"basket worst-of call K=1 on {TWO} T=1", registry=registry).contract.clauses
    assert write_clause(clause) == "pays min(max(min(S[1], S[2]) - 1, 0), 50) at expiry"
