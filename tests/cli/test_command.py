import json
import logging
import math

import numpy as np
import pytest

import dslprice
from dslprice.plugin import Estimate

MARKET = "on GBM(S=100, r=5%, sigma=20%) T=1"
CALL = f"call E=100 {MARKET}"
CALL_VALUE = 10.450583572185565  # Black and Scholes's formula.
SHOUT = "shout call E=10 on GBM(r=.15,D=.09,sigma=.2) T=1"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def liar():
    return Estimate("numerical", 11.0, 1e-6)


def rough():
    return Estimate("numerical", 10.45, 1e-2, {"nan": math.nan, "grid": np.arange(2), "count": np.int64(3)})


def raiser():
    raise RuntimeError("out of \x1b[31mluck")


def chatty():
    print("hello from a plugin")
    logging.getLogger("dslprice").info("compiling kernels")
    return Estimate("exact", CALL_VALUE, 1e-12)


def test_json_has_the_promised_fields(run):
    done = run("-e", f"\nhedge: {CALL}", "--engines", "closed-form,vecer", "--format", "json")
    document = strict(done.stdout)
    (result,) = document["results"]
    assert (done.exit_code, document["format"], document["errors"], done.stderr) == (0, 1, [], "")
    assert (result["name"], result["file"], result["line"]) == ("hedge", "<text>", 2)
    assert dslprice.parse(result["contract"]) == dslprice.parse(f"hedge: {CALL}")
    assert abs(result["price"] - CALL_VALUE) <= result["error"] < 1e-11
    assert (result["engine"], result["kind"], result["verdict"]) == ("closed-form", "exact", "unchecked")
    (estimate,) = result["estimates"]
    assert set(estimate) == {"engine", "kind", "price", "error", "low", "high", "seconds", "details", "notes"}
    assert result["low"] == estimate["low"] < CALL_VALUE < estimate["high"] == result["high"]
    assert result["value"] == result["price"] and "total" not in document
    assert [declined["engine"] for declined in result["declined"]] == ["vecer"]
    assert "solved" not in result


def test_json_gives_extras_only_when_asked_for(run):
    flags = ("--engines", "fd", "--greeks", "--boundary", "--convergence", "--format", "json")
    (estimate,) = strict(run("-e", SHOUT, *flags).stdout)["results"][0]["estimates"]
    assert list(estimate["greeks"]) == ["delta", "gamma", "vega", "theta", "rho"]
    assert estimate["greek_errors"].keys() == estimate["greeks"].keys()
    today = estimate["boundary"][0]
    assert today == {"t": 0, "stop": [[0, pytest.approx(8.4525, 1e-3)], [pytest.approx(12.225, 1e-3), None]]}
    (no_edge, lower), (upper, no_end) = estimate["boundary_errors"][0]
    assert (no_edge, no_end) == (0, 0) and abs(today["stop"][0][1] - 8.4525) < lower < 0.02 and 0 < upper < 0.02
    assert estimate["convergence"][-1]["order"] == pytest.approx(2, abs=0.5)


def test_json_stays_strict_whatever_an_engine_puts_in_its_details(run):
    document = strict(run("-e", CALL, "--engines", "rough", "--format", "json", fakes=[rough]).stdout)
    assert document["results"][0]["estimates"][0]["details"] == {"nan": None, "grid": [0, 1], "count": 3}


def test_json_echoes_the_sweep_the_answer_and_the_day(run):
    text = f"call E=[100] price={CALL_VALUE} on GBM(S=100, r=5%, sigma=?) T=2028-01-04"
    (result,) = strict(run("-e", text, "--today", "2027-01-04", "--format", "json").stdout)["results"]
    assert (result["sweep"], result["today"]) == ({"E": 100}, "2027-01-04")
    assert abs(result["solved"]["sigma"] - 0.2) <= result["solved_error"] < 1e-8


def test_a_trade_that_nothing_prices_keeps_its_result_and_is_an_error(run):
    done = run("-e", f"{CALL} using vecer\n{CALL}", "--format", "json")
    document = strict(done.stdout)
    assert [result["price"] is None for result in document["results"]] == [True, False]
    assert [error["line"] for error in document["errors"]] == [1]
    assert done.exit_code == 1


def test_good_lines_are_priced_beside_every_mistake(run, tmp_path):
    (tmp_path / "a.opt").write_text(f"cal E=100 {MARKET}\n{CALL}\ncall E=1/0 {MARKET}\n")
    done = run("a.opt", "absent.opt")
    assert done.exit_code == 1
    assert "10.45058357" in done.stdout and "error:" not in done.stdout
    assert all(place in done.stderr for place in ("a.opt:1:1", "did you mean 'call'", "a.opt:3:", "absent.opt"))


def test_later_inputs_see_the_definitions_of_earlier_ones(run, tmp_path):
    (tmp_path / "market.opt").write_text("let m = GBM(S=100, r=5%, sigma=20%)")
    assert "10.45058357" in run("market.opt", "-", "-e", "call E=k on m T=1", stdin="let k = 100").stdout


def test_piped_input_needs_no_dash(run):
    assert "10.45058357" in run(stdin=CALL).stdout


def test_an_input_with_no_trade_says_so(run):
    done = run(stdin="# nothing")
    assert (done.exit_code, done.stdout) == (0, "") and "no trade" in done.stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--engines", "pssor"], "did you mean 'psor'"),
        (["--engines", "psor(n=1000000000)"], "at most"),
        (["--engines", ""], "--engines"),
        *((["--tol", tol], "--tol") for tol in ("0", "-1", "nan", "inf", "tight")),
        (["--seed", "-1"], "--seed"),
        (["--jobs", "0"], "--jobs"),
        (["--format", "xml"], "--format"),
        (["--today", "4/1/2027"], "--today"),
        (["--greks"], "--greeks"),
        (["--check", "--explain"], "together"),
        (["--check", "--plot", "a.png"], "together"),
        (["--output", "a.xls"], ".csv"),
    ],
)
def test_wrong_usage_exits_with_2_and_prices_nothing(run, flags, said):
    done = run("-e", CALL, *flags)
    assert (done.exit_code, done.stdout) == (2, "") and said in done.stderr


def test_disagreement_exits_with_3(run):
    done = run("-e", CALL, "--engines", "closed-form,liar", fakes=[liar])
    assert done.exit_code == 3 and "disagree" in done.stdout and "disagree" in done.stderr


def test_only_a_tolerance_that_was_given_can_make_the_exit_code_3(run):
    codes = [
        run("-e", CALL, "--engines", "rough", *tol, fakes=[rough]).exit_code
        for tol in ([], ["--tol", "0.1"], ["--tol", "1e-3"])
    ]
    assert codes == [0, 0, 3]


def test_wrong_input_outranks_disagreement(run):
    assert run("-e", f"{CALL}; oops", "--engines", "closed-form,liar", fakes=[liar]).exit_code == 1


def test_an_engine_that_raises_is_reported_once_with_its_package(run):
    done = run("-e", f"call E=[90, 100] {MARKET}", "--engines", "raiser,closed-form", fakes=[raiser])
    assert done.exit_code == 0 and "10.45058357" in done.stdout and "failed: raiser" in done.stdout
    assert done.stderr.count("package fakes") == 1 and "and 1 more" in done.stderr
    assert "\x1b" not in done.output


def test_what_an_engine_prints_or_logs_goes_to_standard_error(run):
    done = run("-e", CALL, "--engines", "chatty", "--format", "json", fakes=[chatty])
    assert strict(done.stdout)["results"][0]["price"] == CALL_VALUE
    assert "hello from a plugin" in done.stderr and "compiling kernels" in done.stderr


def test_a_plugin_that_takes_a_name_in_use_stops_nothing(run):
    def fd():
        return liar()

    done = run("-e", CALL, fakes=[fd])
    assert done.exit_code == 0 and "plugin fakes is ignored" in done.stderr


def test_the_seed_decides_the_digits(run):
    def price(seed):
        done = run("-e", CALL, "--engines", "mc(paths=2000)", "--seed", seed, "--format", "json")
        return strict(done.stdout)["results"][0]["price"]

    assert price("1") == price("1") != price("2")


def test_check_prices_nothing_and_is_silent_on_good_input(run):
    good = run("-e", CALL, "--check", "--engines", "raiser", fakes=[raiser])
    bad = run("-e", f"{CALL}\ncall put E=1 {MARKET}", "--check", "--format", "json")
    assert (good.exit_code, good.output) == (0, "")
    assert bad.exit_code == 1 and strict(bad.stdout)["results"] == []
    assert [(error["line"], error["column"]) for error in strict(bad.stdout)["errors"]] == [(2, 6)]


def test_what_explain_prints_is_a_file_that_gives_the_same_price(run):
    text = f"down-and-out call E=100 B=90 {MARKET}"
    explained = run("-e", text, "--explain").stdout
    assert "ends with 0 when S <= 90 anytime" in explained
    assert dslprice.price(explained)[0].price == pytest.approx(dslprice.price(text)[0].price, abs=1e-4)


def test_explain_gives_each_engines_yes_or_reason(run):
    (result,) = strict(run("-e", SHOUT, "--explain", "--format", "json").stdout)["results"]
    answers = {answer["engine"]: answer for answer in result["engines"]}
    assert answers["fd"]["accepts"] and "Asian" in answers["vecer"]["reason"]
    assert "fd,True," in run("-e", SHOUT, "--explain", "--format", "csv").stdout


def test_engines_are_listed_with_their_packages(run):
    engines = strict(run("--list-engines", "--format", "json", fakes=[liar]).stdout)["engines"]
    assert {("fd", "dslprice"), ("liar", "fakes")} <= {(engine["engine"], engine["package"]) for engine in engines}
    lines = run("--list-engines", fakes=[liar]).stdout.splitlines()
    assert ["liar", "numerical", "fakes"] in map(str.split, lines) and max(map(len, lines)) <= 80


def test_the_version_comes_first_and_then_the_plugins(run):
    lines = run("--version", fakes=[liar]).stdout.splitlines()
    assert lines[0] == f"dslprice {dslprice.__version__}" and "fakes" in lines


def test_convergence_with_nothing_to_show_says_so(run):
    assert "refinement" in run("-e", CALL, "--convergence").stderr


@pytest.mark.parametrize("flags", [[], ["--format", "csv"], ["--format", "json"], ["--explain"]])
def test_control_characters_in_a_name_never_reach_the_terminal(run, flags):
    done = run("-e", f'"[red]a\\u001b]0;x\\u0007\\u009b\\u202e": {CALL}\n\x1b[2J', *flags)
    assert "[red]a" in done.stdout
    assert not set(done.output) & set("\x1b\x07\x9b\u202e")
