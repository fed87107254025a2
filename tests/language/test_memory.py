"""How kept values, conditions, windows and fixings are read, and what is refused."""

import pytest

import dslprice
from dslprice.language.explanation import as_contract
from dslprice.plugin import Conditional, Ends, Kept, Number, Pays, S, SetsAtTouch

MARKET = "GBM(S=100, r=5%, sigma=20%)"


def trade_of(clauses, parameters="", values="", before="", market=MARKET):
    (trade,) = dslprice.parse(f"{before}contract c({parameters}) {{ {clauses} }}\nc {values} on {market} T=1")
    return trade


def clauses_of(*arguments, **keywords):
    return trade_of(*arguments, **keywords).contract.clauses


def test_a_kept_value_that_is_never_set_is_a_number_fixed_at_issue():
    assert clauses_of("keeps initial = S, level = 70% * initial; pays S - level at expiry") == (Pays(S - 70),)


def test_a_sweep_of_the_spot_fixes_a_kept_value_anew():
    trades = dslprice.parse("contract c() { keeps k = S; pays S - k at expiry }\nc on GBM(S=[1, 2], r=0, sigma=1) T=1")
    assert [trade.contract.clauses for trade in trades] == [(Pays(S - 1),), (Pays(S - 2),)]


def test_a_kept_value_may_be_an_option_at_issue():
    ((amount,),) = [[c.amount] for c in clauses_of("keeps premium = call(100); pays premium at expiry")]
    assert amount.value == pytest.approx(10.450583572185565)  # Black and Scholes's formula.


def test_a_value_on_the_trade_wins_and_constants_follow_it():
    clauses = "keeps initial = S, level = initial / 2, n = 5, first = n; sets n = n - 1 at 2 dates"
    trade = trade_of(f"{clauses}; pays level + first + n at expiry", values="initial=80 n=2")
    assert trade.contract.clauses[-1] == Pays(45 + Kept("n", 2.0))


def test_let_abbreviates_numbers_conditions_and_schedules():
    short = "let gain = S - 100; let good = gain > 0; let obs = [6m, 1y]; pays gain when good at obs"
    assert clauses_of(short) == clauses_of("pays S - 100 when S - 100 > 0 at [6m, 1y]")


def test_a_plain_trigger_is_still_the_released_clause():
    assert clauses_of("ends with 1 when S <= 90 at [6m]") == (Ends(1, -1, 90, (0.5,)),)


@pytest.mark.parametrize("trigger", ["S <= 90", "S < 90", "90 >= S"])
def test_a_touch_has_several_spellings(trigger):
    clauses = clauses_of(f"keeps hit = 0; sets hit = 1 when {trigger} anytime; pays hit at expiry")
    assert clauses[0] == SetsAtTouch([(Kept("hit", 0.0), Number(1))], -1, 90)


def test_two_sides_joined_by_or_are_two_barriers():
    assert clauses_of("ends with 1 when S <= 90 or S >= 110 anytime") == (Ends(1, -1, 90), Ends(1, 1, 110))


def test_a_window_over_the_whole_life_is_no_condition_and_one_of_no_length_is_a_date():
    assert clauses_of("ends with 1 when S <= 90 anytime from 0 to 1y") == (Ends(1, -1, 90),)
    assert clauses_of("ends with 1 when S <= 90 anytime from 6m to 0.5") == (Ends(1, -1, 90, (0.5,)),)


def test_a_window_that_ends_on_a_dividend_sees_the_spot_after_it():
    market = "GBM(S=100, r=5%, sigma=20%, dividends=[6m: 5])"
    window, last = clauses_of("ends with 1 when S <= 90 anytime to 6m", market=market)
    assert type(window) is Conditional
    assert last == Ends(1, -1, 90, (0.5,))


def test_a_number_by_time_is_in_force_up_to_and_at_its_time_and_the_last_one_after():
    text = "contract c(x) { pays x at 12 dates }\nc x=[1m: 1, 5m: 20, 7m: 300] on GBM(S=1, r=0, sigma=0) T=1"
    assert dslprice.price(text)[0].price == pytest.approx(1 + 4 * 20 + 7 * 300)


def test_the_new_keywords_are_still_names():
    clauses = clauses_of("pays sets + to + issuer + keeps + set at expiry", "sets=1, to=2, issuer=3, keeps=4, set=5")
    assert clauses == (Pays(15),)


@pytest.mark.parametrize(
    "clauses",
    [
        "keeps a = 1, b = S; sets a = b, b = a when a > 0 or S < 3 at 4 dates; pays a - b at expiry",
        "keeps x = -1; sets x = S when S >= 110 and x < 0 anytime from 3m; issuer may stop for x anytime to 9m",
        "keeps n = 2; may set n = n - 1 for S(3m) when n > 0 anytime from 3m; costs 1 when S > 90 per year to 6m",
        "starts when S > 100 and S < 110 at 3 dates else 2; ends with 1 when t > 6m at 3 dates; pays 1 at expiry",
    ],
)
def test_explain_writes_a_contract_that_reads_back_the_same(clauses):
    trade = trade_of(clauses)
    assert dslprice.parse(as_contract(trade))[0].contract == trade.contract
    assert dslprice.parse(str(trade)) == [trade]


@pytest.mark.parametrize(
    ("clauses", "cause", "marked"),
    [
        ("keeps missed = 0; sets mised = 1 at 4 dates", "'mised' is not a kept value.*|did you mean", "mised"),
        ("sets K = 1 at 4 dates", "'K' is not a kept value", "K"),
        ("keeps missed = 0; pays mised at expiry", "unknown name 'mised'", "mised"),
        ("keeps k = 0; pays k at expiry", "would shadow a parameter", "k"),
        ("keeps a = 0; let a = 1; pays a at expiry", "would shadow a kept value", "a"),
        ("keeps outer = 0; pays outer at expiry", "would shadow a name defined with let", "outer"),
        ("keeps tau = 0; pays 1 at expiry", "already has a meaning", "tau"),
        ("keeps a = b, b = 1; pays a at expiry", "unknown name 'b'", "b"),
        ("keeps a = S(3m); pays a at expiry", "worked out at issue", "S(3m)"),
        ("keeps a = 0; sets a = 1, a = 2 at expiry", "sets 'a' twice", "a"),
        ("keeps a = 0; sets a = 1 at expiry; pays 1 at [a]", "only a value that is known today", "a"),
        ("keeps n = 0; sets n = n + 1 when S <= 90 anytime", "cannot also read it", "n"),
        ("keeps n = 0; sets n = S anytime", "needs a trigger", "sets n = S anytime"),
        ("ends with 0 when t >= 2 anytime", "a trigger reads", "t >= 2"),
        ("ends with 0 when S <= 90 and S >= 80 anytime", "not on the spot", "S"),
        ("pays S(1m, 2m) at expiry", "takes one time", "S(1m, 2m)"),
        ("keeps a = 1", "has no clause", "c"),
        ("pays S(6m) at 4 dates", r"reads S\(0.5\) at t=0.25, before it is fixed", "c"),
        ("may stop for S(6m) anytime from 5m", "before it is fixed", "c"),
        ("may stop for if t > 1m and t < 2m then S(6m) else 0 anytime", "before it is fixed", "c"),
        ("pays S(2y) at expiry", "after expiry", "c"),
        ("may stop for 1 anytime from 9m to 3m", "before it starts", "c"),
        ("keeps k2 = 0; may set k2 = S for 1 anytime", "without end", "c"),
        ("keeps n = 1; may set n = n - 1 for 1 when S > 90 anytime", "without end", "c"),
        ("keeps n = 1; may set n = n + 1 for 1 when n > 0 anytime", "more often than the limit", "c"),
        ("keeps a = log(S - 100); pays a at expiry", "not a finite number", "c"),
    ],
)
def test_bad_input_names_its_place_and_cause(clauses, cause, marked):
    with pytest.raises(dslprice.InputError, match=cause) as caught:
        trade_of(clauses, "K=1", before="let outer = 1\n")
    place = caught.value.diagnostics[0].place
    assert place.text[place.column - 1 :].startswith(marked)


def test_a_fixing_may_be_read_from_its_time_on():
    assert trade_of("pays if t >= 6m then S(6m) else 0 at 4 dates; may stop for S(6m) anytime from 6m").contract.fixings


def test_abbreviations_that_double_are_refused_at_once():
    doubling = "; ".join(f"let a{k + 1} = a{k} + a{k}" for k in range(60))
    with pytest.raises(dslprice.InputError, match="more terms than the limit"):
        trade_of(f"let a0 = S; {doubling}; pays a60 at expiry")
