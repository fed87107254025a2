import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dslprice
from dslprice.language.reader import read
from dslprice.registry.loading import default_registry

M = "on GBM(S=100, r=5%, sigma=20%) T=1"
H = "on Heston(S=100, r=0, v0=.04, kappa=1, theta=.04, xi=.2, rho=0) T=1"
GOOD = f"put K=100 {M}"

# The text, what is underlined, and what the message or its hint says.
MISTAKES = [
    (f"amercan call K=1 {M}", "amercan", "did you mean 'american'"),
    (f"call strik=1 {M}", "strik", "did you mean 'strike'"),
    ("call K=1 on GMB(r=0, sigma=.2) T=1", "GMB", "did you mean 'GBM'"),
    (f"call K=1 {M} using psr", "psr", "did you mean 'psor'"),
    (f"call K=1 {M} using psor(omeg=1.5)", "omeg", "did you mean 'omega'"),
    (f"call K=1 {M} usng fd", "usng", "did you mean 'using'"),
    ("call K=1 on GBM(sigma=.2) T=1", "GBM(sigma=.2)", "needs r"),
    ("call K=1 on GBM(r=0, sigma=.2)", "call", "needs T"),
    (f"call {M}", "call", "needs E"),
    ("floating asian call on GBM(r=0, sigma=.2) T=1", "floating asian call", "no spot"),
    (f"call K=1 E=2 {M}", "E", "repeated"),
    (f"call K=1 D=2% {M}", "D", "belongs to the model"),
    ("call K=1 on GBM(r=0, sigma=.2, T=1)", "T", "belongs to the contract"),
    (f"call K=1 B=2 {M}", "B", "down-and-out"),
    (f"call put K=1 {M}", "put", "cannot stand in one trade"),
    (f"american K=1 {M}", "american", "call or put"),
    ("call K=1 on GBM(r=0, sigma=-.2) T=1", "sigma=-.2", "cannot be negative"),
    ("call K=1 on GBM(r=0,05, sigma=.2) T=1", "0,05", "write 0.05"),
    ("call K=1 on GBM(r=0, sigma=0,2) T=1", "0,2", "write 0.2"),
    (f"call K=[1,000] {M}", "1,000", "thousands"),
    (f"call K=10,5 {M}", "10,5", "write 10.5"),
    ("call K=1 on GBM(r=0, sigma=.2 T=1", "(", "never closed"),
    (f"call K=[1, 2 {M}", "[", "never closed"),
    (f"call K=1/(2-2) {M}", "1/(2-2", "division by zero"),
    (f"call K= {M}", "on", "value is missing"),
    (f"call K=5m {M}", "K=5m", "times only"),
    ("call K=1 on GBM(r=0, sigma=.2) T=2128-01-04*2", "2128-01-04*2", "cannot take a date"),
    ("call K=1 on GBM(r=0, sigma=.2) T=1/2y", "1/2y", "unit belongs to its own number"),
    ("call K=1 on GBM(r=0, sigma=.2) T=2028-1-4", "2028-1-4", "not an ISO date"),
    ("call K=1 on GBM(r=0, sigma=.2) T=04/01/2028", "04/01/2028", "not an ISO date"),
    ("call K=1 on GBM(r=0, sigma=.2) T=04/01/28", "04/01/28", "not an ISO date"),
    ("call K=1 on GBM(r=0, sigma=.2) T=2028-02-30", "2028-02-30", "no date"),
    ("today 2027-01-04; call K=1 on GBM(r=0, sigma=.2) T=2027-01-03", "T=2027-01-03", "expired"),
    (f"call K=100. {M}", ".", "decimal point"),
    (f"call K=1..5 {M}", "on", "step"),
    (f"bermudan put K=1 dates=[.5, 2] {M}", "dates=[.5, 2]", "after expiry"),
    (f"bermudan put K=1 dates=0.5 {M}", "dates=0.5", "whole number"),
    ("perpetual put K=1 on GBM(r=1%, sigma=.2) T=1", "T", "takes no parameter T"),
    (f"installment put K=1 L=-1 {M}", "L=-1", "cannot be negative"),
    (f"installment put K=1 L=1 payments=[.5: 1] {M}", "payments=[.5: 1]", "not both"),
    (f"installment put K=1 payments=[2: 1] {M}", "payments=[2: 1]", "after expiry"),
    (f"installment up-and-in put K=1 B=200 L=1 {M}", "installment", "'contract'"),
    (f"shout up-and-out put K=1 B=200 {M}", "up-and-out", "'contract'"),
    (f"modified shout put K=1 {M}", "modified", "calls only"),
    (f"modified shout call K=1 {H}", "modified shout call", "Black volatility"),
    (f"double-knock-out call K=1 lower=120 upper=90 {M}", "lower=120", "below upper"),
    (f"down-and-out call K=1 B=0 {M}", "B=0", "above 0"),
    (f"down-and-out call K=1 B=9 monitoring=[2] {M}", "monitoring=[2]", "after expiry"),
    (f"call K=1 {H.replace('rho=0', 'rho=1.1')}", "rho=1.1", "at most 1"),
    (f"call K=1 {H.replace('v0=', 'v0=-')}", "v0=-.04", "cannot be negative"),
    (f"asian call K=1 average=9 {M}", "average=9", "elapsed or past"),
    (f"asian call K=1 average=9 past=2 {M}", "past=2", "takes elapsed"),
    (f"floating asian call K=1 {M}", "K=1", "no strike"),
    (f"asian call K=1 fixings=[.5, 2] {M}", "fixings=[.5, 2]", "after expiry"),
    (f"asian call K=1 fixings=[.5, .5] {M}", "fixings=[.5, .5]", "repeated"),
    (f"asian call K=1 fixings=[.5, .2] {M}", "fixings=[.5, .2]", "out of order"),
    ("call K=1 on GBM(r=[1: 1%, .5: 2%], sigma=.2) T=1", "r=[1: 1%, .5: 2%]", "out of order"),
    ("call K=1 on GBM(r=0, sigma=[1: .3, 2: .1]) T=1", "sigma=[1: .3, 2: .1]", "forward variance"),
    ("call K=? price=1 on GBM(S=1, r=0, sigma=?) T=1", "K=?", "only one"),
    (f"call K=? {M}", "K=?", "price="),
    (f"call K=1 price=2 {M}", "price=2", "needs a '?'"),
    ("contract c(K) { pays S - k at expiry }", "k", "did you mean 'K'"),
    ("contract c(K) { pays S > K at expiry }", "S > K", "comparison stands where a number"),
    ("contract c(K) { pays if S then 1 else 0 at expiry }", "S", "where a comparison belongs"),
    ("contract c(K) { pays __import__(K) at expiry }", "__import__", "unknown function"),
    ("contract c(K) { pays 3m at expiry }", "3m", "not a time"),
    ("contract c(K) { pays 1 }", "}", "'at'"),
    ("contract c(K) { ends with 1 when S <= S anytime }", "S", "not on the spot"),
    ("contract c(K, k) { pays K at expiry }", "k", "repeated"),
    ("contract c(tau) { pays 1 at expiry }", "tau", "already has a meaning"),
    ("contract shout(K) { pays 1 at expiry }", "shout", "already a word"),
    (f"contract c() {{ pays 1 at 2 }}; c {M}", "c", "after expiry"),
    (f"contract c() {{ pays log(S - 100) at expiry }}; c {M}", "c", "'pays log(S - 100) at expiry' is not a finite"),
    ("pays 1 at expiry", "1", "inside a contract"),
    (f"call K=1..1e12 step 1 {M}", "1..1e12 step 1", "limit"),
    (f"call K=1..1000 step 1 S=1..1000 step 1 {M}", f"call K=1..1000 step 1 S=1..1000 step 1 {M}", "limit"),
    (f"bermudan put K=1 dates=1e12 {M}", "dates=1e12", "limit"),
    (f"call K=1..2 step forever {M}", "1..2 step forever", "must be finite"),
    ("call K=1 on GBM(r=0, sigma=[1: .2, 2: 1e300]) T=1", "sigma=[1: .2, 2: 1e300]", "too large"),
    ("let m = GBM(r=0, sigma=.2); let both = (m, m)", "m, m)", "not models"),
    ("call K=1 on LocalVol(r=0, sigma=[1: [1: .2, 1e300: .2]]) T=1", "sigma=[1: [1: .2, 1e300: .2]]", "lie between"),
    (f"call K=9^9^9^9 {M}", "9^9^9", "out of range"),
    (f"american put K=1 {M} using psor(n=1000000000)", "n=1000000000", "at most"),
]


def reading(text):
    return read(text, "book.opt", default_registry())


@pytest.mark.parametrize(("text", "underlined", "said"), MISTAKES)
def test_a_mistake_is_located_and_explained_and_loses_no_other_line(text, underlined, said):
    result = reading(f"{GOOD}\n{text}\n{GOOD}\n")
    (diagnostic,) = result.diagnostics
    place = diagnostic.place
    assert (place.line, text[place.column - 1 :][: place.width]) == (2, underlined)
    assert said in f"{diagnostic.message} {diagnostic.hint}"
    assert [trade.place.line for trade in result.trades] == [1, 3]


@pytest.mark.parametrize(
    "value", ["(" * 50_000 + "1" + ")" * 50_000, "(" * 50_000, "-" * 5000 + "1", "1+" * 5000 + "1"]
)
def test_absurd_nesting_is_refused_in_a_short_message(value):
    (diagnostic,) = reading(f"call K={value} {M}").diagnostics
    assert len(str(diagnostic)) < 300


def test_a_diagnostic_shows_the_place_the_line_underlined_and_the_mend():
    with pytest.raises(dslprice.InputError) as raised:
        dslprice.parse(f"\n  amercan put K=1 {M}")
    assert str(raised.value).splitlines() == [
        "<text>:2:3: error: unknown word 'amercan'",
        f"    amercan put K=1 {M}",
        "    ^^^^^^^",
        "  did you mean 'american'?",
    ]


def test_all_of_a_trades_mistakes_are_reported():
    assert len(reading("call strik=1 on GBM(r=1/0, sigma=-1) T=1 using nothing").diagnostics) == 4


def test_a_bad_point_of_a_sweep_loses_no_other_point():
    result = reading("call K=1 on GBM(r=0, sigma=[-.1, .2]) T=1")
    assert ([trade.model.sigma for trade in result.trades], len(result.diagnostics)) == ([0.2], 1)


@pytest.mark.parametrize(
    "text",
    [
        f"let k = 1\nlet k = 2/\ncall K=k {M}",
        "today 2027-01-01\ntoday 2027-13-01\ncall K=1 on GBM(r=0, sigma=.2) T=2030-01-01",
        f"contract c() {{ pays 1 at expiry }}\ncontract c() {{ pays x at expiry }}\nc {M}",
    ],
)
def test_a_failed_redefinition_never_leaves_the_old_value_in_force(text):
    result = reading(text)
    assert not result.trades
    assert "line 2" in result.diagnostics[-1].message


def test_an_unclosed_contract_is_one_mistake():
    result = reading(f"contract c() {{\n  pays 1 at expiry\n  costs 1 per year\n{GOOD}")
    assert (len(result.diagnostics), len(result.trades)) == (1, 1)


def test_control_characters_never_reach_a_message():
    (diagnostic,) = reading(f"call\x1b[2J K=1 {M}").diagnostics
    assert "\x1b" not in str(diagnostic)


VALID = f"""today 2027-01-04
let m = GBM(S=100, r=[6m: 4%, 1y: 5%], sigma=20%, dividends=[2027-05-04: 1])
contract own(K, n=2, when_=[3m]) {{
  starts when S <= K * exp(-tau) anytime else 1
  pays if S > K and t < 6m then average(n dates, so_far=1, weight=2) else maximum(from 1m) at when_
  may stop for call(S) ^ 2 / N(r) anytime; costs 1 per year
}}
"a b": own K=90..110 step 10 on m T=2028-01-04 using mc(paths=1000, antithetic=false)
asian call K=? price=3 fixings=[.5: 1, 1: 2] average=9 past=2 {M}
"""
PIECES = [
    *"()[]{};:,=?\"'#-+*/^.\n\\\x00é",
    "..",
    " on ",
    " using ",
    "1e999",
    "0",
    " dates",
    "T",
    "S",
    "m",
    "forever",
    "let ",
]


@settings(max_examples=600, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, len(VALID)), st.integers(0, 12), st.sampled_from(["", *PIECES])), max_size=3))
def test_no_mutation_of_a_valid_file_raises(edits):
    text = VALID
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    result = reading(text)
    assert all(d.place.line and d.place.column and str(d) for d in result.diagnostics)
    assert edits or (len(result.trades), result.diagnostics) == (4, [])


@pytest.mark.parametrize(
    ("words", "mends"),
    [
        ("call K=105%", ["E=105"]),
        ("down-and-out call K=100 B=90%", ["B=90"]),
        ("double-knock-in put K=100 lower=80% upper=120%", ["lower=80", "upper=120"]),
        ("call K=1.05 S=1.1", []),
        ("call K=1e-6", []),
    ],
)
def test_a_level_that_looks_like_a_share_of_the_spot_gets_a_note(words, mends):
    (trade,) = dslprice.parse(f"{words} {M}")
    assert [note.rpartition("write ")[2] for note in trade.notes] == mends
