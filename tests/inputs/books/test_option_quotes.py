"""Files of quotes, as a fit reads them."""

import pandas as pd
import pytest

import dslprice
from tests.support import ROOT

MODEL = "GBM(S=100, r=0, sigma=?)"
AT_THE_MONEY = 7.965567455405804
"""100 (2 N(0.1) − 1): a year's call or put at 20%."""


@pytest.fixture
def fit(tmp_path):
    def fit(text, model=MODEL, **keywords):
        (tmp_path / "quotes.csv").write_text(text)
        return dslprice.fit(model, tmp_path / "quotes.csv", today="2027-01-04", **keywords)

    return fit


@pytest.mark.parametrize(
    "text",
    [
        "strike,expiry,vol\n100,1,0.2",
        "Strike Price;Expiration Date;IV (%)\n100;04.01.2028;20,0",
        f"K,T,price\n100,12m,{AT_THE_MONEY}",
        f"cp,strike,days to expiry,mid\nP,100,365,{AT_THE_MONEY}",
        f"symbol,bid,ask,iv\nXYZ280104P00100000,{AT_THE_MONEY - 0.1},{AT_THE_MONEY + 0.1},0.5",
        "type,strike,expiry,last,iv\ncall,100,1,3,0.2",
    ],
)
def test_each_way_to_quote_gives_the_volatility(fit, text):
    assert fit(text).parameters["sigma"] == pytest.approx(0.2, abs=1e-7)


def test_each_quote_that_is_dropped_has_its_row_and_reason(fit):
    rows = {
        "call,100,1,7.9,8": None,
        "put,100,1,7.9,8": "in the money",
        "call,150,1,0,0.2": "no bid",
        "call,120,1,3,2": "crossed",
        "call,110,1,101,102": "outside the bounds of arbitrage",
        "call,50,1,48,49": "outside the bounds of arbitrage",
        "call,900,1,1e-9,2e-9": "too far from the money",
        "call,,1,1,2": "no strike",
        "call,100,2027-01-04,1,2": "expires today",
        "call,100,2026-01-04,1,2": "the trade has expired: 2026-01-04 is before today, 2027-01-04",
        "digital call,100,1,.4,.5": "'call digital' is not a plain call or put",
    }
    found = fit("\n".join(["type,strike,expiry,bid,ask", *rows]))
    assert found.quotes == 1
    assert list(found.dropped) == [(row, reason) for row, reason in enumerate(rows.values(), 2) if reason]


def test_a_chain_gives_its_spot_and_its_date_and_warns_of_its_style():
    found = dslprice.fit("GBM(r=4%, sigma=?)", ROOT / "examples" / "chain.csv", today="2027-02-01")
    assert found.parameters["S"] == 100.25
    assert found.expiries[0].expiry == 74 / 365
    style, date = found.warnings
    assert "--set style=american" in style and "the quotes are of 2027-01-04" in date


def test_a_style_may_be_set_for_every_row(fit):
    text, model = "type,strike,expiry,price\nput,100,1,6.09037", "GBM(S=100, r=5%, sigma=?)"
    assert fit(text, model, values={"style": "american"}).parameters["sigma"] == pytest.approx(0.2, abs=1e-5)


def test_a_frame_is_read_like_a_file():
    frame = pd.DataFrame({"strike": [90, 110, 120], "expiry": 1.0, "vol": [0.21, 0.19, None]})
    found = dslprice.fit(f"let flat = {MODEL}", frame)
    assert (found.name, found.model, found.dropped) == (
        "flat",
        "GBM(S=100, r=0, D=0, sigma=0.2)",
        ((3, "no volatility"),),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strike,vol\n100,.2", "there is no column for the expiry"),
        ("strike,expiry\n100,1", "there is no column for the quotes"),
        ("strike,expiry,vol\n100,1,20", "look like percentages"),
        ("strike,expiry,vol\n", "too few quotes"),
        ("", "no row of this book is a header"),
    ],
)
def test_a_file_that_holds_no_quotes_says_why(fit, text, message):
    with pytest.raises(dslprice.InputError, match=message):
        fit(text)
