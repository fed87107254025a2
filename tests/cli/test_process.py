"""What only a real process shows: its imports, signals, pipes and terminals."""

import os
import signal
import subprocess
import sys

import pexpect
import pytest

MARKET = "on GBM(S=100, r=5%, sigma=20%) T=1"
CALL = f"call E=100 {MARKET}"
COMMAND = [sys.executable, "-m", "dslprice"]


def environment(**changes):
    kept = {key: value for key, value in os.environ.items() if key not in ("NO_COLOR", "COLUMNS", "PYTHONUNBUFFERED")}
    return kept | {"TERM": "xterm"} | {key: str(value) for key, value in changes.items()}


def test_a_formula_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "-e", CALL], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "10.45058357" in done.stdout and "click" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "rich", "prompt_toolkit", "pygments", "matplotlib", "pandas"}


def test_a_reader_that_leaves_early_is_no_error():
    arguments = [*COMMAND, "-e", f"call E=1..1000 step 1 {MARKET}", "--format", "json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment()) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_a_clear_error():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "-e", CALL], stdout=full, stderr=subprocess.PIPE, text=True, env=environment())
    assert done.returncode == 1 and done.stderr.startswith("dslprice: error: cannot write")
    assert done.stderr.count("\n") == 1


def test_an_ascii_terminal_gets_ascii():
    text = f'"Večeř": {CALL}\ncall E=100 on GBM(σ=1)'
    done = subprocess.run([*COMMAND, "-e", text], capture_output=True, env=environment(PYTHONIOENCODING="ascii"))
    assert b"+/-" in done.stdout and b"Ve\\u010de" in done.stdout
    assert b"needs r" in done.stderr and b"Traceback" not in done.stderr


def test_the_file_behind_standard_input_is_not_overwritten(tmp_path):
    (path := tmp_path / "in.opt").write_text(CALL)
    with path.open() as stdin:
        done = subprocess.run([*COMMAND, "--output", path], stdin=stdin, capture_output=True)
    assert (done.returncode, path.read_text()) == (2, CALL)


def test_ctrl_c_ends_the_run_even_if_an_engine_disguises_it(stubborn_plugin):
    arguments = [*COMMAND, "-e", f"{CALL} using stubborn, closed-form"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    listening = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        arguments, env=environment(PYTHONPATH=stubborn_plugin), preexec_fn=listening, **pipes
    ) as process:
        assert "plugin stubborn failed to load no_such_module" in process.stderr.readline()
        assert "falling asleep" in process.stderr.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.3)  # Long enough for a bar, if a pipe were to get one.
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == ("", "dslprice: error: interrupted\n")
    assert process.returncode == 130


def test_a_terminal_gets_a_bar_for_long_work_and_its_cursor_back(stubborn_plugin):
    arguments = [*COMMAND[1:], "-e", f"{CALL} using stubborn"]
    with pexpect.spawn(sys.executable, arguments, env=environment(PYTHONPATH=stubborn_plugin), timeout=30) as child:
        child.expect("pricing")
        child.sendintr()
        assert b"\x1b[?25h" in child.read()


@pytest.mark.parametrize(("changes", "coloured"), [({}, True), ({"NO_COLOR": "1"}, False), ({"TERM": "dumb"}, False)])
def test_colour_is_only_for_a_terminal_that_wants_it(changes, coloured):
    with pexpect.spawn(sys.executable, [*COMMAND[1:], "-e", f"{CALL}; oops"], env=environment(**changes)) as child:
        output = child.read()
    assert b"10.45058357" in output and (b"\x1b[" in output) == coloured


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_during_a_write_leaves_the_old_file_and_nothing_else(tmp_path, ending):
    (tmp_path / "prices.csv").write_text("good")
    script = f"""import signal
from dslprice.cli.saving import replacing
signal.signal({ending.value}, signal.SIG_DFL)
with replacing("prices.csv") as file:
    file.write(b"half")
    signal.raise_signal({ending.value})"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -ending
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"prices.csv": "good"}


@pytest.mark.parametrize("backend", ["no-such-backend", "module://matplotlib_absent.backend"])
def test_a_plot_needs_no_backend(tmp_path, backend):
    arguments = [*COMMAND, "-e", f"call E=90..110 step 10 {MARKET}", "--plot", tmp_path / "calls.png"]
    subprocess.run(arguments, env=environment(MPLBACKEND=backend), check=True, capture_output=True)
    assert (tmp_path / "calls.png").read_bytes().startswith(b"\x89PNG")


def test_the_prompts_worker_ends_when_the_prompt_is_killed(stubborn_plugin):
    script = f"""import dslprice
from dslprice.cli.repl.worker import Worker
from dslprice.pricing.options import Options
Worker().price(dslprice.parse("{CALL} using stubborn"), Options())"""
    settings = {"env": environment(PYTHONPATH=stubborn_plugin), "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **settings) as prompt:
        assert "falling asleep" in prompt.stderr.readline()
        prompt.kill()  # Like a closed terminal, this lets the prompt do nothing more.
        assert prompt.communicate(timeout=30) == (None, "")  # The pipe stays open for as long as the worker lives.
