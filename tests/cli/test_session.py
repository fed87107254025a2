"""The prompt's commands and completion, in this process."""

import datetime
import re

import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

import dslprice
from dslprice.analytics.valuing import value_trades
from dslprice.cli.invocation import Invocation
from dslprice.cli.repl.commands import submit
from dslprice.cli.repl.completion import LanguageCompleter
from dslprice.cli.repl.manual import topics
from dslprice.cli.repl.session import Session, written
from dslprice.pricing.options import Options
from dslprice.registry.loading import default_registry

CALL = "call E=100 on m T=1"


@pytest.fixture
def session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registry = default_registry()
    run = Invocation(registry, "interactive", Options(), "table", datetime.date(2027, 1, 4))
    session = Session(run, lambda trades, options: value_trades(trades, options, registry))
    submit(session, "let m = GBM(S=100, r=5%, sigma=20%); let level = 90")
    return session


@pytest.fixture
def enter(session, capsys):
    def enter(*texts):
        for text in texts:
            submit(session, text)
        return "".join(capsys.readouterr())

    return enter


def test_a_failed_definition_leaves_the_earlier_one(enter):
    assert "error" in enter("let m = GBM(S=100, r=5%, sigma=-1)")
    assert "10.45058357" in enter(CALL)


def test_a_name_or_a_sum_shows_its_value(enter):
    assert enter("m", "level / 2") == "GBM(S=100, r=0.05, sigma=0.2)\n45\n"


def test_switching_greeks_on_shows_the_last_trades_and_the_next(enter):
    assert "delta" not in enter(CALL)
    assert "0.63683065" in enter(":greeks")
    assert "delta" in enter(CALL)
    assert "delta" not in enter(":greeks", CALL)


def test_an_extra_with_a_trade_is_for_that_trade_alone(enter):
    assert "delta" in enter(f":greeks {CALL}")
    assert "delta" not in enter(CALL)


def test_engines_override_using_until_they_are_auto_again(enter):
    assert "2 independent methods agree" in enter(":engines closed-form, fourier", f"{CALL} using laplace")
    assert "laplace" in enter(":engines auto", ":again")


def test_pasted_lines_may_mix_commands_and_statements(enter):
    assert '"engine": "fourier"' in enter(f":format json\nlet k = 1\n:engines fourier\n{CALL}")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (":egnines", "did you mean ':engines'"),
        (":", ":help lists"),
        (":engines pssor", "did you mean 'psor'"),
        (":tol -1", "above 0"),
        (":tol tight", "above 0"),
        (":seed x", "whole number"),
        (":greeks maybe", "on, off"),
        (":format xml", "table, json or csv"),
        (":help amercan", "did you mean 'american'"),
        (":explain", "no trade yet"),
        (":plot a.png", "no trade yet"),
        (":load absent.opt", "no such file"),
        (":load", "needs a file"),
        (":save absent/a.opt", "no folder"),
    ],
)
def test_a_wrong_command_says_why_and_changes_nothing(enter, session, text, said):
    assert said in enter(text)
    assert session.options == Options() and "10.45058357" in enter(CALL)


@pytest.mark.parametrize("text", [":quit", ":q", "exit", "quit()"])
def test_the_usual_ways_to_leave_all_work(session, text):
    with pytest.raises(EOFError):
        submit(session, text)


def test_every_topic_has_help_that_fits(enter, session):
    pages = enter(":help", ":names", *(f":help {topic}" for topic in topics(session)))
    assert "error:" not in pages and max(map(len, pages.splitlines())) <= 80
    assert re.search(r"B, H, barrier", enter("help down-and-out")) and "the strike" in enter(":help K")


def test_explain_and_plot_take_the_last_trade(enter, tmp_path):
    assert "pays max(S - 100, 0) at expiry" in enter(CALL, ":explain", ":plot 'my plot.svg'")
    assert "call E=100" in (tmp_path / "my plot.svg").read_text()


def test_a_saved_session_holds_what_worked_and_runs_on_any_day(enter, tmp_path):
    (tmp_path / "more.opt").write_text("put E=100 on m T=1  # loaded\nput on m\n")
    (tmp_path / "book.csv").write_text("words,S,K,r,sigma,T\nput,100,100,5%,20%,1\n")
    own = "contract mine(E) {\n  pays max(S - E, 0) at expiry\n}"
    typed = ["let bad = 1/0", own, "oops; mine E=100 on m T=2028-01-04; let x =", f"{CALL} using vecer"]
    enter(*typed, ":load more.opt", ":load book.csv", ":tol 1e-4", ":save a.opt")
    report = dslprice.price(tmp_path / "a.opt", today="2030-01-01")
    assert not report.errors and [v.price for v in report] == pytest.approx([10.450584, 5.573526, 5.573526], abs=1e-4)
    assert "--tol 0.0001" in (saved := (tmp_path / "a.opt").read_text()) and "# loaded" in saved


def test_save_replaces_only_its_own_file_unless_told_to(enter, tmp_path):
    (tmp_path / "precious.opt").write_text("mine")
    assert ":save! precious.opt" in enter(":save precious.opt")
    assert (tmp_path / "precious.opt").read_text() == "mine"
    assert "error:" not in enter(":save! precious.opt", CALL, ":save precious.opt")
    assert CALL in (tmp_path / "precious.opt").read_text()


def test_reset_forgets_names(enter):
    assert "unknown model 'm'" in enter(":reset", CALL)


def completions(session, text):
    return {
        completion.text for completion in LanguageCompleter(session).get_completions(Document(text), CompleteEvent())
    }


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("amer", {"american"}),
        ("hedge: AMER", {"american"}),
        (f"{CALL}; down-and-", {"down-and-in", "down-and-out"}),
        ("down-and-out call reb", {"rebate="}),
        ("call K=100 ", {"T=", "S=", "price=", "issued=", "history=", "quantity=", "multiplier=", "on"}),
        ("perpetual put K=100 ", {"S=", "price=", "issued=", "history=", "quantity=", "multiplier=", "on"}),
        ("call K=100 on Hes", {"Heston"}),
        ("call K=100 on [GBM(r=0, sigma=[1, 2]), Hes", {"Heston"}),
        ("call K=100 on [GBM, CEV(r=0, be", {"beta="}),
        ("call K=le", {"level"}),
        ("call K=100 - le", {"level"}),
        ("call K=[1, le", {"level"}),
        ("call K=100 on GBM(S=100, rate=5%,\n ", {"D=", "sigma=", "dividends=", "history="}),
        ("let h = Heston(ka", {"kappa="}),
        ("call K=100 on GBM(S=1, r=0, sigma=1) T=1 u", {"using"}),
        (f"{CALL} using fd(n=10), ps", {"psor"}),
        (f"{CALL} using psor(om", {"omega="}),
        (f"{CALL} using fd(scheme=imp", {"implicit"}),
        ("contract mine(cap) {\n ma", {"may stop for"}),
        ("contract mine(cap) { pays min(S, ca", {"cap", "call"}),
        ("contract mine() { pays S at expiry }\namer", {"american"}),
        (":en", {"engines"}),
        (":engines clo", {"closed-form"}),
        (":help ber", {"bermudan"}),
        (":explain amer", {"american"}),
        ("call # amer", set()),
    ],
)
def test_completion_offers_what_may_come_next(session, text, wanted):
    assert completions(session, text) == wanted


def test_completion_knows_the_sessions_own_names_and_files(session, tmp_path):
    submit(session, "contract Chooser(when_) { pays S at expiry }")
    (tmp_path / "trades.opt").touch()
    assert completions(session, "cho") == {"Chooser"} and completions(session, "chooser wh") == {"when_="}
    assert "m" in completions(session, "chooser on ") and completions(session, ":load tra") == {"des.opt"}


def test_the_prompt_knows_several_assets(session):
    submit(session, "let pair = Assets(m, m, rho=.5)")
    assert {"m", "GBM", "rho="} <= completions(session, "basket call on Assets(m, ")
    assert completions(session, "basket call on pair(sig") == {"sigma=", "sigma[1]=", "sigma[2]="}
    assert completions(session, "basket call wei") == {"weights="}
    assert written(session.scope.names["pair"]) == "Assets({0}, {0}, rho=0.5)".format(written(session.scope.names["m"]))


def test_completion_has_an_answer_after_every_keystroke(session):
    text = f'{{ ) "a;b": {CALL} using fd(n=(1)) # c\n;;contract x(a=1) {{ pays [ }}\n:load\n let = ( today'
    assert all(
        isinstance(completions(session, text[start:end]), set) for end in range(len(text)) for start in (0, 4, 11)
    )


def priced_strikes(enter, *texts):
    enter(":format csv", *texts)
    return [float(strike) for strike in re.findall(r"call E=([\d.]+)", enter(":again"))]


@pytest.mark.parametrize(
    ("texts", "strikes"),
    [
        (["call E=level on m T=1", "let level = 95"], [95]),
        (["let k = 1; call E=k on m T=1", "let k = 2"], [2]),
        (["let k = 1; call E=k on m T=1; let k = 2; call E=k + level on m T=1", "let level = 10"], [1, 12]),
        (["let level = level + 1; call E=level on m T=1", "let other = 1", ":again"], [91]),
        (["call E=level on m T=1", "let level = 95", ":again", "let level = 96"], [96]),
    ],
)
def test_again_uses_the_names_defined_since(enter, texts, strikes):
    assert priced_strikes(enter, *texts) == strikes


def test_again_uses_a_new_model_contract_and_today(enter, tmp_path):
    (tmp_path / "a.opt").write_text("contract c { pays S * T at expiry }\nc on m T=2028-01-04")
    enter(":load a.opt", "let m = GBM(S=10, r=0, sigma=.2)", "contract c { pays 2 * S * T at [0] }")
    assert re.search(r"\b40\b", enter("today 2026-01-04", ":again"))


def test_again_tells_what_a_new_name_has_broken(enter):
    assert "cannot be negative" in enter("call E=level on m T=1", "let level = -1", ":again")


def test_a_loaded_books_csv_has_a_row_for_each_row_in(session, tmp_path, capsys):
    (tmp_path / "book.csv").write_text("words,K,S,r,sigma,T\ncall,100,100,5%,20%,1\ncall,oops,100,5%,20%,1\n")
    submit(session, ":format csv")
    capsys.readouterr()
    submit(session, ":load book.csv")
    _, priced, bad = capsys.readouterr().out.splitlines()
    assert "10.4505" in priced
    assert "'oops' is not a number" in bad


def test_a_saved_session_keeps_its_calendar_and_the_day_from_which_its_schedules_count(enter, session, tmp_path):
    shown = enter("calendar NYSE", "geometric asian call E=100 fixings=every 1bd on m T=1m", ":names", ":save a.opt")
    assert shown.count("calendar NYSE") == 1
    assert list(dslprice.load(tmp_path / "a.opt", today="2030-01-01")) == session.last
    assert completions(session, "calendar NY") == {"NYSE"}
    assert "every" in completions(session, "bermudan put dates=ev")


def test_a_command_without_its_colon_is_given_back_with_it(enter):
    assert "write :greeks" in enter("greeks") and "write :plot a.png" in enter("plot a.png")
    assert enter("let tol = 2", "tol") == "2\n"


def test_greeks_show_their_units(enter):
    assert re.search(r"vega +37\.524\d+ +\S+ +per 1\.00 of volatility", enter(f":greeks {CALL}"))
    assert "theta per year" in enter(":greeks call E=[90, 100] on m T=1")


def test_plot_takes_the_name_of_a_picture(enter, tmp_path):
    enter("down-and-in put E=100 B=level on m T=1", ":plot paths a.svg")
    assert "the contract starts" in (tmp_path / "a.svg").read_text()
