"""`every … from … to …`, and the `calendar` statement."""

import datetime
import pickle

import pytest

import dslprice
from dslprice import InputError

MARKET = "on GBM(S=100, r=5%, sigma=20%)"
TODAY = datetime.date(2027, 1, 4)


def one(text, **keywords):
    (trade,) = dslprice.parse(text, **{"today": TODAY, **keywords})
    return trade


def times(schedule, expiry, before="", **keywords):
    return one(f"{before}\nbermudan put K=100 dates={schedule} {MARKET} T={expiry}", **keywords).contract.shape.dates


def days(schedule, expiry, before="", today=TODAY):
    found = times(schedule, expiry, before, today=today)
    return [str(today + datetime.timedelta(round(time * 365))) for time in found]


@pytest.mark.parametrize(
    ("schedule", "expiry", "expected"),
    [
        ("every 3m", "1", [0.25, 0.5, 0.75, 1]),
        ("every 5m", "1", [5 / 12, 10 / 12, 1]),
        ("every 1m from 9m", "1", [10 / 12, 11 / 12, 1]),
        ("every 2m from 1m to 6m", "1", [3 / 12, 5 / 12, 0.5]),
        ("EVERY 2W TO 30d", "1", [14 / 365, 28 / 365, 30 / 365]),
        ("every 0.1y", "0.3", [0.1, 0.2, 0.3]),
        ("every 2y", "1", [1]),
    ],
)
def test_a_schedule_leaves_out_its_start_and_ends_on_its_end(schedule, expiry, expected):
    assert times(schedule, expiry) == pytest.approx(expected, abs=1e-15)


def test_months_to_a_date_are_calendar_months_rolled_modified_following():
    # 2027-02-28 and 2027-07-31 fall on a weekend at a month's end. 2027-05-31 is Memorial Day.
    plain = ["2027-02-26", "2027-03-31", "2027-04-30", "2027-05-31", "2027-06-30", "2027-07-30", "2027-08-15"]
    assert days("every 1m from 2027-01-31", "2027-08-15") == plain
    assert days("every 1m from 2027-01-31", "2027-08-15", "calendar nyse")[3] == "2027-05-28"
    assert days("every 3m from 3m to 2027-11-01", "2", "calendar NYSE") == ["2027-07-06", "2027-10-04", "2027-11-01"]


def test_business_days_pass_over_weekends_and_the_markets_holidays():
    schedule = "every 1bd from 2027-01-14 to 2027-01-20"
    assert days(schedule, "1") == ["2027-01-15", "2027-01-18", "2027-01-19", "2027-01-20"]
    assert days(schedule, "1", "calendar NYSE") == ["2027-01-15", "2027-01-19", "2027-01-20"]
    assert len(days(schedule, "1", "calendar NYSE; calendar weekends")) == 4
    assert days("every 5bd", "2027-01-20") == ["2027-01-11", "2027-01-18", "2027-01-20"]
    assert len(times("every 1bd", "2024-12-31", today="2023-12-31", calendar="NYSE")) == 252


@pytest.mark.parametrize("start", ["2027-01-04", "2027-01-29", "2027-03-31", "2027-11-25"])
def test_calendar_months_agree_with_quantlib(start):
    ql = pytest.importorskip("QuantLib")
    rules = (ql.ModifiedFollowing, ql.Unadjusted, ql.DateGeneration.Forward, False)
    nyse = ql.UnitedStates(ql.UnitedStates.NYSE)
    theirs = ql.Schedule(ql.DateParser.parseISO(start), ql.Date(14, 6, 2030), ql.Period("1M"), nyse, *rules)
    assert days(f"every 1m from {start}", "2030-06-14", "calendar NYSE") == [day.ISO() for day in theirs][1:]


@pytest.mark.parametrize(
    "text",
    [
        "contract c() { pays S at SCHEDULE }; c",
        "contract c() { pays average(SCHEDULE) + maximum(SCHEDULE, so_far=90) at expiry }; c",
        "contract c(obs) { pays S at obs }; c obs=SCHEDULE",
        "contract c(obs=SCHEDULE) { pays S at obs }; c",
        "let obs = SCHEDULE; contract c() { pays S at obs }; c",
        "let obs = SCHEDULE; asian call K=100 fixings=obs",
        "down-and-out call K=100 B=90 monitoring=SCHEDULE",
    ],
)
def test_a_periodic_schedule_stands_wherever_a_list_does(text):
    def trade(schedule):
        return one(f"calendar NYSE; {text.replace('SCHEDULE', schedule)} {MARKET} T=2027-12-01")

    periodic = trade("every 3m from 2027-04-04")
    assert periodic.contract == trade("[2027-07-06, 2027-10-04, 2027-12-01]").contract
    again = one(str(periodic), today="2020-01-01")
    assert again == periodic == pickle.loads(pickle.dumps(periodic))
    assert again.contract == periodic.contract


def test_a_parameter_that_is_given_as_a_date_ends_a_schedule_on_a_date():
    trade = one(f"contract c(last) {{ pays 1 at every 3m to last }}; c last=2027-07-30 {MARKET} T=1")
    assert [round(time * 365) for time in trade.contract.clauses[0].when] == [91, 182, 207]
    assert one(str(trade), today="2020-01-01").contract == trade.contract


def test_a_schedule_in_years_does_not_depend_on_today():
    trade = one(f"bermudan put K=100 dates=every 3m {MARKET} T=1")
    assert trade.today is None
    assert str(trade).startswith("bermudan put E=100 dates=every 3m on")


def test_a_schedule_follows_an_expiry_that_is_swept_or_solved_for():
    text = f"geometric asian call K=100 fixings=every 1m {MARKET}"
    assert [len(t.contract.paths[0].times) for t in dslprice.parse(f"{text} T=[6m, 1y]")] == [6, 12]
    (priced,) = dslprice.price(f"{text} T=0.7")
    (solved,) = dslprice.price(f"{text} T=? price={priced.price}")
    assert dslprice.price(f"{text} T={solved.solved['T']}")[0].price == pytest.approx(priced.price, abs=1e-6)


def test_a_books_cell_holds_a_schedule():
    row = {"words": "asian call", "K": 100, "S": 100, "r": 0.05, "sigma": 0.2, "T": "2027-02-01"}
    (result,) = dslprice.price([row | {"fixings": "every 1bd"}], today=TODAY, calendar="NYSE")
    assert len(result.trade.contract.paths[0].times) == 19
    assert result.trade.today == TODAY


def test_the_new_keywords_are_still_names():
    text = f"""let every = 2; let to = 6m; let calendar = 3
    contract calendar(every, to) {{ pays every at to }}
    calendar every=every * calendar to=to {MARKET} T=1"""
    assert one(text).arguments == (("every", 6), ("to", (0.5,)), ("T", 1))
    assert times("every 3m to to", "1", "let to = 6m") == (0.25, 0.5)


@pytest.mark.parametrize(
    ("schedule", "expiry", "before", "message"),
    [
        ("every 3", "1", "", "3 is not a period"),
        ("every 0m", "1", "", "0m is not a period"),
        ("every 1.5bd", "1", "", "1.5bd is not a period"),
        ("every 1e-9y", "1", "", "more dates than the limit of 10,000"),
        ("every 1bd", "900", "", "more dates than the limit of 10,000"),
        ("every 1m from 9m to 6m", "1", "", "ends at 0.5, before it starts at 0.75"),
        ("every 1m to 2y", "1", "", "after expiry"),
        ("every 1m from 2026-01-01", "1", "", "before today"),
        ("every 1.5m", "2028-01-04", "", "no whole number"),
        ("every 1bd", "1", "calendar NYSEE", "did you mean 'NYSE'"),
        ("every 1bd", "1", "calendar NYSX", "the calendar cannot be used"),
        ("every 100bd", "90", "calendar NYSE", "covers"),
        ("[1bd]", "1", "", "every 1bd"),
    ],
)
def test_a_wrong_schedule_is_refused_with_its_cause(schedule, expiry, before, message):
    with pytest.raises(InputError, match=message):
        times(schedule, expiry, before)
