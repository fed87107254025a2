"""A trade under way: `issued` and `history`. Each is set beside the same trade written afresh by hand."""

import datetime
import json
import math
import pickle
import random

import pytest

import dslprice
from dslprice import InputError
from dslprice.language.explanation import as_contract

TODAY = datetime.date(2027, 1, 4)
MARKET = "on GBM(S=100, r=5%, sigma=20%)"
PHOENIX = """contract note(obs, trigger=1) {
  keeps missed = 0, initial = S
  pays 2 * (1 + missed) when S >= 80% * initial at obs
  sets missed = if S >= 80% * initial then 0 else missed + 1 at obs
  ends with 100 when S >= trigger * initial at obs
  pays 100 * min(S / initial, 1) at expiry
}
"""
OBS = "obs=[2026-04-01, 2026-07-01, 2026-10-01, 2027-04-01] issued=2026-01-02"
SPOTS = "[2026-01-02: 110, 2026-04-01: 95, 2026-07-01: 70, 2026-10-01: 85]"
UNDER_WAY = f"issued=2026-01-02 history={SPOTS} {MARKET} T=2027-07-01"
LEFT = f"{MARKET} T=2027-07-01"


def one(text, today=TODAY, **names):
    (trade,) = dslprice.parse(text, today=today, names=names)
    return trade


def priced(text, **keywords):
    (valuation,) = dslprice.price(text, today=TODAY, **keywords)
    return valuation


def own(clauses, rest=UNDER_WAY):
    return one(f"contract c() {{ {clauses} }}; c {rest}")


def test_the_replay_leaves_an_ordinary_contract_whose_times_count_from_today():
    trade = one(f"{PHOENIX} note {OBS} history={SPOTS} {LEFT}")
    afresh = one(f"{PHOENIX} note obs=[2027-04-01] missed=2 initial=110 {LEFT}")
    assert trade.contract == afresh.contract
    assert trade.kept == {"missed": 2, "initial": 110}
    assert "before today's clauses: missed = 2, initial = 110" in trade.notes


@pytest.mark.parametrize("seed", range(10))
def test_the_replay_agrees_with_a_plain_loop_over_a_random_history(seed):
    rng = random.Random(seed)
    issued = TODAY - datetime.timedelta(300)
    spots = [100.0]
    for _ in range(299):
        spots.append(spots[-1] * math.exp(rng.gauss(0, 0.012)))
    history = {issued + datetime.timedelta(day): spot for day, spot in enumerate(spots)}
    text = f"""contract c() {{
      keeps total = 0, last = S, hit = 0, run = 0
      sets hit = t when S <= 0.95 * last anytime
      sets total = total + max(S / last - 1, 0) + average(every 1w) / 1000, last = S at every 4w
      sets run = if S < S(1w) then run + 1 else 0 at every 1d from 1w
      ends with 1 when run >= 200 or maximum >= 125 at every 4w
      pays total + hit + run at expiry
    }}; c issued={issued} history=h {MARKET} T=364d"""
    expected, is_armed, has_ended = {"total": 0.0, "last": 100.0, "hit": 0.0, "run": 0.0}, True, False
    for day, spot in enumerate(spots):
        if is_armed and spot <= 0.95 * expected["last"]:
            expected["hit"], is_armed = day / 365, False
        if day > 7:
            expected["run"] = expected["run"] + 1 if spot < spots[7] else 0
        if day and day % 28 == 0:
            weekly = spots[7 : day + 1 : 7]
            expected["total"] += max(spot / expected["last"] - 1, 0) + sum(weekly) / len(weekly) / 1000
            expected["last"] = spot
            has_ended |= expected["run"] >= 200 or max(spots[: day + 1]) >= 125
    assert one(text, h=history).kept == ({} if has_ended else pytest.approx(expected, rel=1e-12))


@pytest.mark.parametrize(
    ("words", "afresh"),
    [
        ("asian call K=90 fixings=[2026-04-01, 2026-10-01, 2027-04-01]", "fixings=[2027-04-01] average=90 past=2"),
        ("geometric asian put K=99 fixings=[2026-04-01, 2027-04-01]", "fixings=[2027-04-01] average=95 past=1"),
        ("asian call K=90 start=2027-02-01", "start=2027-02-01"),
        ("asian call K=90 average=97 elapsed=1", "average=97 elapsed=1"),
        ("lookback call K=100", "extreme=110"),
        ("lookback floating call", "extreme=70"),
        ("lookback put K=100 fixings=[2026-04-01, 2027-04-01]", "fixings=[2027-04-01] extreme=95"),
        ("down-and-out call K=100 B=60 growth=10%", "B=60 growth=10%"),
        ("down-and-in put K=100 B=80 monitoring=[2026-04-01, 2027-04-01]", "B=80 monitoring=[2027-04-01]"),
        ("bermudan put K=100 dates=[2026-04-01, 2027-01-04, 2027-04-01]", "dates=[0, 2027-04-01]"),
    ],
)
def test_built_in_words_take_a_history(words, afresh):
    kind = " ".join(word for word in words.split() if word[0].isalpha() and "=" not in word)
    strike = next((word for word in words.split() if word.startswith("K=")), "")
    assert one(f"{words} {UNDER_WAY}").contract == one(f"{kind} {strike} {afresh} {LEFT}").contract


def test_in_a_continuous_average_each_spot_stands_until_the_next():
    (path,) = one(f"asian call K=90 {UNDER_WAY}").contract.paths
    assert (path.so_far, path.weight) == pytest.approx(((110 * 89 + 95 * 91 + 70 * 92 + 85 * 95) / 367, 367 / 365))
    (path,) = one(f"asian call K=90 start=2026-09-01 {UNDER_WAY}").contract.paths
    assert (path.so_far, path.weight) == pytest.approx((85, 125 / 365))


def test_a_barrier_that_was_reached_has_started_or_ended_the_contract():
    knocked_in = priced(f"down-and-in put K=100 B=75 {UNDER_WAY}")
    assert knocked_in.price == priced(f"put K=100 {LEFT}").price
    assert "the contract started on 2026-07-01" in knocked_in.notes
    assert any("only the history: 4 spots" in note for note in knocked_in.notes)
    knocked_out = priced(f"down-and-out put K=100 B=75 rebate=5 {UNDER_WAY}", greeks=True)
    assert knocked_out.price == knocked_out.greeks["delta"] == knocked_out.greeks["theta"] == 0
    assert "the contract ended on 2026-07-01, and is worth 0" in knocked_out.notes


def test_a_knock_in_whose_dates_have_all_passed_pays_its_rebate():
    missed = priced(f"down-and-in put K=100 B=75 rebate=3 monitoring=[2026-04-01] {UNDER_WAY}")
    assert missed.price == pytest.approx(3 * math.exp(-0.05 * 178 / 365), abs=1e-4)


def test_an_expired_trade_is_worth_nothing_and_needs_no_history():
    expired = priced(f"asian call K=50 issued=2026-01-02 {MARKET} T=1")
    assert (expired.price, expired.notes[0]) == (0, "the contract expired on 2027-01-02, and is worth 0")


def test_past_payments_and_rights_ask_nothing_of_the_history():
    trade = own("pays S at every 6m; may stop for S at 3m", f"issued=2026-01-02 {MARKET} T=1.5")
    assert dslprice.price(trade)[0].price == pytest.approx(100, abs=1e-3)
    assert trade.notes == ("rights before today count as unused",)


def test_todays_clauses_use_the_spot_and_count_in_the_price():
    rest = f"issued=2026-01-02 history=[2027-01-04: 1] {MARKET} T=2027-01-04"
    assert dslprice.price(own("pays S at [2026-06-01, 2027-01-04]", rest))[0].price == 100


def test_t_and_the_expiry_go_on_counting_from_issue():
    trade = own("pays 100 * t + T + tau at 18m", f"issued=2026-01-04 {MARKET} T=2")
    assert dslprice.price(trade)[0].price == pytest.approx(152.5 * math.exp(-0.025), abs=1e-3)


def test_a_models_times_count_from_today_and_meet_the_trades():
    model = "GBM(S=100, r=5%, sigma=20%, dividends=[2026-06-01: 1, 2027-03-02: 2])"
    trade = own("pays S at 2027-03-02", f"issued=2019-05-17 on {model} T=2027-06-01")
    assert trade.contract.clauses[0].when == (trade.model.dividends[0][0],) == (57 / 365,)


def test_a_time_that_is_no_date_reads_the_nearest_day():
    def strike(history, issued="2026-01-05"):
        return own(
            "pays max(S - S(3m), 0) at expiry", f"issued={issued} history={history} {LEFT}"
        ).contract.shape.strike

    assert strike("[2026-04-05: 1, 2026-04-06: 2, 2026-04-07: 3]") == 2  # 91.25 days.
    assert strike("[2026-04-03: 1, 2026-04-06: 2]", issued="2026-01-03") == 1  # A Saturday gives way to Friday.
    with pytest.raises(InputError, match="the fixing of 2026-04-06 is needed"):
        strike("[2026-04-05: 1, 2026-04-07: 3]")


def test_a_date_that_rounds_to_today_is_todays_with_its_own_amount():
    text = f"contract c(x) {{ pays x at 9m }}; c x=[9m: 5, 1y: 7] issued={TODAY - datetime.timedelta(274)} {MARKET} T=1"
    assert priced(text).price == 5


def test_a_window_that_has_passed_is_gone_and_one_that_is_open_stays():
    clauses = "ends with 0 when S <= 80 anytime {}; pays max(S - 100, 0) at expiry"
    assert own(clauses.format("to 2026-06-01")).contract == one(f"call K=100 {LEFT}").contract
    assert own(clauses.format("from 2026-08-01")).contract == one(f"down-and-out call K=100 B=80 {LEFT}").contract


def test_a_kept_value_on_the_trade_wins_and_spares_its_fixings():
    assert one(f"{PHOENIX} note {OBS} history={SPOTS} missed=7 {LEFT}").kept["missed"] == 7
    cliquet = "keeps total = 0, last = S; sets total = total + S / last, last = S at every 3m; pays total at expiry"
    rest = f"issued=2026-07-01 history=[2026-12-30: 97] {MARKET} T=1"
    assert own(cliquet, f"total=2 {rest}").kept == {"total": 2, "last": 97}
    with pytest.raises(InputError, match="the fixing of 2026-09-30 is needed"):
        own(cliquet, rest)


def test_a_touch_that_has_happened_does_not_happen_again():
    trade = own("keeps level = 0; sets level = S when S <= 96 anytime; pays level at expiry")
    assert trade.kept == {"level": 95}
    assert [kept.value for kept in trade.contract.kept] == [95, 1]


def test_sweeps_and_unknowns_replay_at_each_value_and_hold_past_fixings_still():
    text = f"{PHOENIX} note {OBS} history={SPOTS} trigger=[0.8, 1] S=[90, 100] {LEFT}"
    assert [trade.kept.get("initial") for trade in dslprice.parse(text, today=TODAY)] == [None, None, 110, 110]
    later = "contract c(k) { keeps initial = S; pays max(S - k * initial, 0) at expiry }; c"
    solved = priced(f"{later} k=? price={priced(f'call K=99 {LEFT}').price} {UNDER_WAY}")
    assert solved.solved["k"] == pytest.approx(0.9)
    assert solved.trade.kept == {"initial": 110}
    assert priced(f"call K=100 T=? price=10.450583572 issued=2026-01-04 {MARKET}").solved["T"] == pytest.approx(2)


def test_greeks_are_those_of_the_trade_that_is_left():
    seasoned = priced(f"contract c() {{ pays max(S - S(0), 0) at expiry }}; c {UNDER_WAY}", greeks=True)
    assert seasoned.greeks == priced(f"call K=110 {LEFT}", greeks=True).greeks


@pytest.mark.parametrize(
    "text",
    [
        f"{PHOENIX} note {OBS} history={SPOTS} {LEFT}",
        f"{PHOENIX} note {OBS} history={SPOTS} trigger=0.5 {LEFT}",
        f"calendar NYSE; asian call K=90 fixings=every 3m from 2026-04-01 {UNDER_WAY}",
        f"contract c(d=2026-04-01) {{ may stop for t * S(d) anytime from 2026-07-01 }}; c {UNDER_WAY}",
        f"let m = GBM(S=100, r=5%, sigma=20%, history={SPOTS}); perpetual put K=100 issued=2026-01-02 on m",
        f"lookback call K=? price=20 {UNDER_WAY}",
    ],
)
def test_the_canonical_form_and_the_explanation_read_back_on_any_day(text):
    trade = one(text)
    again = one(str(trade), today="2031-05-05")
    assert again == trade == pickle.loads(pickle.dumps(trade))
    assert again.contract == trade.contract == one(as_contract(trade), today="2031-05-05").contract


def test_json_echoes_the_kept_values():
    report = dslprice.price(f"contract c() {{ keeps k = S; pays max(S - k, 0) at expiry }}; c {UNDER_WAY}", today=TODAY)
    (result,) = json.loads(report.to_json())["results"]
    assert (result["kept"], result["today"]) == ({"k": 110}, "2027-01-04")


def test_a_history_on_the_trade_wins_over_the_models():
    model = "GBM(S=100, r=5%, sigma=20%, history=[2026-02-02: 150])"
    assert one(f"lookback call K=100 issued=2026-01-02 on {model} T=2").contract.shape.extreme == 150
    assert one(f"lookback call K=100 issued=2026-01-02 history={SPOTS} on {model} T=2").contract.shape.extreme == 110
    assert "the history is not read" in one(f"lookback call K=100 on {model} T=2").notes[0]


def test_a_contracts_own_parameters_keep_these_names():
    trade = one(f"contract c(issued, history) {{ pays issued + history at expiry }}; c issued=1 history=2 {MARKET} T=1")
    assert trade.contract == own("pays 3 at expiry", f"{MARKET} T=1").contract


def test_arrays_count_from_issue_too():
    text = f"today {TODAY}; call K=100 issued=2026-01-04 {MARKET} T=expiry"
    assert dslprice.price_arrays(text, {"expiry": [0.5, 2.0]}).price == pytest.approx([0, 10.450583572])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{PHOENIX} note {OBS} history=[2026-01-02: 110, 2026-04-01: 95] {LEFT}", "fixing of 2026-07-01 is needed"),
        (f"{PHOENIX} note {OBS} {LEFT}", "(?s)fixing of 2026-01-02 is needed.*or give initial="),
        (f"asian call K=1 issued=2026-01-02 {LEFT}", "fixing of 2026-01-02 is needed"),
        (f"lookback call K=1 fixings=[1.2] issued=2026-01-02 {LEFT}", "fixing of 2026-01-02 is needed"),
        (f"contract c() {{ keeps k = call(S); pays k at expiry }}; c {UNDER_WAY}", "a history holds only spots"),
        (f"contract c() {{ keeps k = 0; sets k = log(k) at 0; pays k at expiry }}; c {UNDER_WAY}", "not a finite"),
        (f"call K=1 issued=2027-02-01 {LEFT}", "is after today"),
        (f"call K=1 issued=1y {LEFT}", "issued takes a date"),
        (f"call K=1 issued=? price=1 {LEFT}", "issued takes a date"),
        (f"bermudan put K=1 dates=[2025-06-01] {UNDER_WAY}", "before the trade was issued"),
        (f"asian put K=1 fixings=[2026-06-01] history={SPOTS} {LEFT}", "give issued="),
        (f"call K=1 history=[3m: 90] {LEFT}", "needs its date"),
        (f"call K=1 history=[90, 91] {LEFT}", "takes spots by date"),
        (f"call K=1 history=[2026-06-01: 0] {LEFT}", "above 0"),
        (f"call K=1 history=[2026-06-01: ?] price=1 {LEFT}", "above 0"),
        (f"call K=1 history=[2026-06-01: 90, 2026-06-01: 91] {LEFT}", "two spots for 2026-06-01"),
        (f"let last = 2027-06-01 + 2d; call K=1 issued=2026-01-02 {MARKET} T=last", "count from its issue"),
        (f"let d = 2027-02-01..2027-06-01 step 1m; bermudan put K=1 dates=d {UNDER_WAY}", "count from its issue"),
    ],
)
def test_a_wrong_past_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        one(text)
