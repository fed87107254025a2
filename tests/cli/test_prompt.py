"""The prompt through a real pseudo-terminal."""

import os
import sys
from contextlib import contextmanager

import pexpect
import pytest

LET = "let m = GBM(S=100, r=5%, sigma=20%)"
CALL = "call E=100 on m T=1"
PRICE = "10.45058357"
UP = "\x1b[A"


@pytest.fixture
def prompt(tmp_path, stubborn_plugin):
    @contextmanager
    def start(*arguments, **changes):
        settings = {"TERM": "xterm", "NO_COLOR": "", "PROMPT_TOOLKIT_NO_CPR": "1", "PYTHONPATH": str(stubborn_plugin)}
        env = os.environ | settings | {"XDG_STATE_HOME": str(tmp_path / "state")} | changes
        command = ["-m", "dslprice", *arguments]
        with pexpect.spawn(sys.executable, command, env=env, cwd=tmp_path, encoding="utf-8", timeout=30) as child:
            child.delaybeforesend = None
            child.expect_exact("dslprice>")
            yield child
            child.sendeof()
            assert "Traceback" not in child.read()
            assert child.wait() == 0

    return start


def type_in(child, keys, answer):
    """Send keys, and wait for the answer and then for the next prompt."""
    child.send(keys)
    child.expect_exact(answer)
    child.expect_exact("dslprice>")


@pytest.mark.parametrize("term", ["xterm", "dumb"])
def test_a_session_outlives_mistakes_interrupts_and_crashes(prompt, term):
    with prompt(TERM=term) as child:
        child.send(f"{LET}\rcontract mine(E) {{\rpays max(S - E, 0) at expiry\r}}\r")
        type_in(child, "cal E=1 on m T=1\r", "did you mean 'call'?")
        child.send(f"{CALL} using stubborn\r")
        child.expect_exact("falling asleep")
        type_in(child, "\x03", "interrupted")
        type_in(child, f"{CALL} using fatal\r", "ended without an answer")
        type_in(child, "mine E=100 on m T=1\r", PRICE)


def test_a_dumb_terminal_gets_no_escape_sequences(prompt):
    with prompt("-i", "-e", LET, TERM="dumb") as child:
        child.send(f"{CALL}; oops\r")
        child.expect_exact("dslprice>")
        assert PRICE in child.before and "\x1b" not in child.before


def test_tab_completes_a_plugins_engine_and_keywords_are_coloured(prompt):
    with prompt() as child:
        child.send(f"{CALL} using stub\t")
        child.expect(r"\x1b\[[\d;]*35[\d;]*musing")
        child.expect_exact("orn")
        child.send("\x03")  # This drops the line.
        type_in(child, "6 * 7\r", "42")


def test_history_is_kept_between_runs_and_a_contract_comes_back_whole(prompt, tmp_path):
    with prompt() as child:
        type_in(child, "call E=100 on GBM(S=100,\r r=5%, sigma=20%) T=1\x1b\r using closed-form\r", PRICE)
    with prompt() as child:
        child.send(UP)
        child.expect_exact("20%")
        type_in(child, "\r", PRICE)
    assert (tmp_path / "state/dslprice/history").stat().st_mode & 0o077 == 0


def test_the_prompt_works_where_no_history_can_be_written(prompt, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    with prompt() as child:
        type_in(child, "6 * 7\r", "42")


def test_the_pricing_process_fits_a_model_or_says_why_not(prompt, tmp_path):
    (tmp_path / "quotes.csv").write_text("strike,expiry,vol\n100,1,0.2\n")
    with prompt(TERM="dumb") as child:
        type_in(child, 'let m = CEV(S=100, r=5%, sigma=?, beta=?) fitted to "quotes.csv"\r', "too few quotes")
        type_in(child, 'let m = GBM(S=100, r=5%, sigma=?) fitted to "quotes.csv"\r', "standard error")
        type_in(child, f"{CALL}\r", PRICE)
