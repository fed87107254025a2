"""`fitted to` in the language, through the command and from Python."""

import json
from pathlib import Path

import pytest

import dslprice
from dslprice.analytics.fitting import calibration

FLAT = 'GBM(S=100, r=5%, sigma=?) fitted to "quotes.csv"'
LET = f"let flat = {FLAT}\n"
CALL = "call K=100 on flat T=1\n"
PRICE = 10.450583572185565
"""Black–Scholes at 20%, the mean of the quotes."""


@pytest.fixture(autouse=True)
def quotes(run, tmp_path):
    (tmp_path / "quotes.csv").write_text("strike,expiry,vol\n90,1,0.21\n110,1,0.19\n100,6m,0.2\n120,soon,0.2\n")


@pytest.fixture
def calls(monkeypatch):
    made, calibrate = [], calibration.calibrate
    monkeypatch.setattr(calibration, "calibrate", lambda *arguments: made.append(1) or calibrate(*arguments))
    return made


def test_json_has_the_fit_and_its_model_prices_alike(run):
    document = json.loads(run("-e", LET + CALL, "--format", "json").stdout)
    (fit,), (result,) = document["fits"], document["results"]
    assert (fit["name"], fit["quotes"], fit["parameters"]) == ("flat", 3, {"sigma": 0.2})
    assert [dropped["row"] for dropped in fit["dropped"]] == [5]
    assert (fit["rmse"], fit["worst"]) == pytest.approx((0.01 * (2 / 3) ** 0.5, 0.01))
    assert [(each["expiry"], each["quotes"]) for each in fit["expiries"]] == [(0.5, 1), (1, 2)]
    assert result["price"] == dslprice.price(f"call K=100 on {fit['model']} T=1")[0].price == pytest.approx(PRICE)
    assert "the bound covers the numerics, not the fit" in result["notes"][0]


def test_the_table_has_the_parameters_the_errors_and_what_was_dropped(run):
    lines = [" ".join(line.split()) for line in run("-e", LET).stdout.splitlines()]
    assert {"flat fitted to quotes.csv", "sigma 0.2 0.0058", "1y 2 1.000 1.000", "all 3 0.816 1.000"} <= set(lines)
    assert any(line.startswith("1 quote dropped") for line in lines)


def test_the_quotes_are_found_beside_the_contract_file(run, tmp_path):
    (desk := tmp_path / "desk").mkdir()
    (tmp_path / "quotes.csv").rename(desk / "quotes.csv")
    (desk / "models.opt").write_text(LET)
    assert dslprice.price('include "desk/models.opt"\n' + CALL)[0].price == pytest.approx(PRICE)
    Path("book.csv").write_text("words,K,T,model\ncall,100,1,flat\n")
    assert "10.4505" in run("desk/models.opt", "book.csv").stdout


def test_a_model_is_fitted_once_for_all_its_trades(calls):
    report = dslprice.price(f"call K=[100, 110] on {FLAT} T=1\nput K=100 on [{FLAT}, GBM(r=0, sigma=.1)] T=1")
    assert (len(report), len(calls)) == (4, 1)
    out = dslprice.price_arrays(f"lookback call K=k on {FLAT} T=1", {"k": [100, 110, 120]})
    assert (out.problems, len(calls)) == ({}, 2)


def test_a_fit_that_reads_a_column_is_made_for_each_row():
    Path("price.csv").write_text("type,strike,expiry,price\ncall,100,1,10\n")
    out = dslprice.price_arrays('call K=100 on GBM(S=100, r=x, sigma=?) fitted to "price.csv" T=1', {"x": [0, 0.05]})
    assert out.price == pytest.approx([10, 10], abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        'let open = GBM(S=100, r=5%, sigma=?); let flat = open\n  fitted to "quotes.csv"\n' + CALL,
        f"let n = {FLAT}; call K=100 on n(D=0) T=1",
        "let fitted = 100; contract to(fitted) { pays max(S - fitted, 0) at expiry }\n"
        + LET
        + "to fitted=fitted on flat T=1",
    ],
)
def test_a_fitted_model_is_a_model_like_any_other_and_takes_no_name(text):
    assert dslprice.price(dslprice.parse(text))[0].price == pytest.approx(PRICE)


def test_a_failed_fit_fails_only_its_own_trades(run):
    text = LET + 'let lost = GBM(S=100, r=5%, sigma=?) fitted to "lost.csv"\ncall K=100 on [lost, flat] T=1\n'
    report = dslprice.price(text)
    assert [valuation.price for valuation in report] == pytest.approx([PRICE])
    cause = "GBM cannot be fitted to lost.csv: there is no such file"
    assert [error.message for error in report.errors] == [cause, f"lost cannot be used: {cause}"]
    assert run("-e", text).exit_code == 1


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("GBM(S=100, r=5%, sigma=.2)", "nothing to fit"),
        ("GBM(S=100, r=[1%, 2%], sigma=?)", "r cannot be swept"),
        ("GBM(S=100, r=0, sigma=?, dividends=[?: 1])", "in dividends cannot be fitted"),
        ("GBM(S=100, sigma=?)", "GBM needs r"),
        ("GBM(S=-1, r=0, sigma=?)", "must be above 0"),
        ("1 + 1", "only a model can be fitted"),
    ],
)
def test_a_wrong_request_is_a_mistake_in_the_text(model, message):
    with pytest.raises(dslprice.InputError, match=message):
        dslprice.price(f'let m = {model} fitted to "quotes.csv"')


def test_check_reads_the_quotes_and_does_not_fit(run, calls):
    checked = run("--check", "-e", LET + CALL)
    assert (checked.exit_code, checked.stdout, calls) == (0, "", [])
    assert "row 5 is dropped" in checked.stderr
    too_many = 'let m = Heston(S=100, r=0, v0=?, kappa=?, theta=?, xi=?, rho=?) fitted to "quotes.csv"'
    assert "too few quotes" in run("--check", "-e", too_many).stderr


def test_a_saved_model_needs_neither_its_quotes_nor_their_date(run):
    Path("both.csv").write_text("type,strike,expiry,price\ncall,100,2028-01-04,9\nput,100,2028-01-04,8\n")
    text = 'today 2027-01-04; let flat = GBM(S=100, r=5%, D=?, sigma=?) fitted to "both.csv"'
    run("-e", text, "--save-models", "saved.opt")
    Path("both.csv").unlink()
    later = run("saved.opt", "-e", CALL, "--today", "2030-01-01", "--format", "json")
    assert json.loads(later.stdout)["results"][0]["price"] == pytest.approx(9, abs=1e-5)


def test_the_quotes_are_never_overwritten(run):
    assert run("-e", LET + CALL, "-o", "quotes.csv").exit_code == 2
    assert Path("quotes.csv").read_text().startswith("strike")


def test_the_plot_has_a_smile_for_each_expiry(run):
    assert run("-e", LET, "--plot", "fit.svg").exit_code == 0
    picture = Path("fit.svg").read_text()
    assert all(f">{text}<" in picture for text in ("0.5y", "1y", "quotes", "fitted"))
