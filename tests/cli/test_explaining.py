import json

import pytest

import dslprice

MARKET = "on GBM(S=100, r=3%, sigma=25%)"
SEASONED = f"""today 2027-01-04
phoenix issued=2026-04-29 history=[2026-04-29: 110, 2026-07-29: 70, 2026-10-29: 75] {MARKET} T=2027-07-29"""


def explained(run, text):
    return json.loads(run("-e", text, "--explain", "--format", "json").stdout)["results"][0]


def test_a_trade_under_way_shows_its_kept_values_and_its_calendar_dates(run):
    text = run("-e", SEASONED, "--explain").stdout
    assert "#   constant: initial = 110\n#   with few values (6 states): missed = 2\n" in text
    assert "#   at 2027-01-29, 2027-04-29\n#     pays 2 * (1 + missed) when S >= 77\n#     sets missed" in text
    assert dslprice.price(text)[0].price == pytest.approx(dslprice.price(SEASONED)[0].price, abs=1e-9)


def test_like_dates_take_one_line_even_where_others_come_between(run):
    sheet = "contract c() { keeps n = 0; sets n = n + 1 when S > 100 at 252 dates; pays n at 4 dates }"
    text = run("-e", f"{sheet}; c {MARKET} T=1", "--explain").stdout
    assert text.partition("# timeline\n")[2].partition("\n\n")[0].split("\n") == [
        "#   at 0.00396825, 0.00793651, ..., 0.996032 (248 dates)",
        "#     sets n = n + 1 when S > 100",
        "#   at 0.25, 0.5, 0.75, 1",
        "#     sets n = n + 1 when S > 100",
        "#     pays n",
    ]


def test_each_kind_of_state_is_told_apart(run):
    sheet = """contract c() {
      keeps first = S, idle = 0, hit = 0, last = S
      sets hit = 1 when S <= 80 anytime
      sets idle = idle + 1, last = S at [0.5]
      pays hit * (last + S(0.25) + average) / first at expiry
    }"""
    result = explained(run, f"{sheet}\nc {MARKET} T=1")
    kinds = {each["name"]: each["kind"] for each in result["state"]}
    continuous = dict.fromkeys(("last", "S(0.25)", "average"), "continuous")
    assert kinds == {"first": "constant", "idle": "unused", "hit": "discrete", **continuous}
    assert result["states"] == 2
    assert result["timeline"][0] == {"times": [], "rules": ["sets hit = 1 when S <= 80"]}


def test_a_date_has_its_dividend_first_and_the_rebate_of_a_knock_in_last(run):
    result = explained(run, "down-and-in put K=100 B=90 rebate=2 on GBM(S=100, r=3%, sigma=25%, dividends=[1: 2]) T=1")
    rules = ["a dividend falls", "pays max(100 - S, 0)", "pays 2 if it has not started"]
    assert result["timeline"][-1] == {"times": [1], "rules": rules}


def test_too_many_states_are_said_to_be_so(run):
    sheet = "contract c() { keeps n = 0; sets n = 2 * n + (if S > 100 then 1 else 0) at 12 dates; pays n at expiry }"
    assert "too many states to list" in run("-e", f"{sheet}; c {MARKET} T=1", "--explain").stdout
