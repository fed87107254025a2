import os
import signal
import subprocess
import sys
import threading
import time

import pytest

import dslprice
from dslprice.language.semantics.trade import EngineChoice
from dslprice.parallel import partition, worker_pool
from dslprice.parallel.dispatch import value_all
from dslprice.plugin import GBM, Engine, Estimate, hookimpl, shapes
from dslprice.pricing.options import Options


def calls(spots):
    return f"call K=10 S={spots} on GBM(r=0, sigma=20%) T=1"


class Sharing(Engine):
    """Its digits depend on the company that a trade keeps."""

    name, models, shapes = "sharing", (GBM,), (shapes.European,)

    def price(self, contract, model, request):
        return Estimate("numerical", 1.0, 0.0)

    def price_many(self, tasks):
        return [Estimate("numerical", len(tasks), 0.0)] * len(tasks)

    @hookimpl
    def dslprice_engines(self):
        return [self]


@pytest.fixture
def inline():
    registry = dslprice.Registry.installed()
    registry.register(Sharing())
    return registry


def test_a_workers_digits_are_the_callers(probe, mixed_book, digits, monkeypatch, caplog):
    monkeypatch.setattr(partition, "BATCH_COST", 1e-3)
    alone = dslprice.price(mixed_book, seed=3, registry=probe)
    # With the caller taking nothing, the worker prices every batch that is worth sending.
    take = worker_pool._WorkerPool._take
    monkeypatch.setattr(worker_pool._WorkerPool, "_take", lambda pool: None if is_main_thread() else take(pool))
    assert digits(dslprice.price(mixed_book, seed=3, jobs=2, registry=probe)) == digits(alone)
    assert not caplog.records


def is_main_thread():
    return threading.current_thread() is threading.main_thread()


def test_one_trades_paths_give_the_same_digits_on_any_number_of_cores(digits):
    text = "asian call K=100 fixings=4 on GBM(S=100, r=5%, sigma=20%) T=1 using mc(paths=200000)"
    assert digits(dslprice.price(text, jobs=3)) == digits(dslprice.price(text))


def test_two_jobs_share_a_book_keep_its_order_and_tell_their_progress(probe, probe_folder):
    (probe_folder / "wait").touch()
    trades, counts = dslprice.parse(calls("1..8 step 1")), []
    valuations = value_all(trades, Options((EngineChoice("probe"),)), probe, jobs=2, progress=counts.append)
    assert [valuation.price for valuation in valuations] == [spot / 7 for spot in range(1, 9)]
    assert len({valuation.best.details["pid"] for valuation in valuations}) == 2
    assert counts == list(range(1, 9))


def test_a_worker_that_dies_loses_no_trade(probe, probe_folder, caplog):
    (probe_folder / "wait").touch()
    report = dslprice.price(calls("[13, 13, 13]"), "probe", jobs=2, registry=probe)
    assert [valuation.price for valuation in report] == [13 / 7] * 3
    assert "a worker process ended early" in caplog.text


def test_batches_are_cut_alike_for_any_number_of_jobs(inline):
    text = "call K=1..50 step 1 on GBM(S=10, r=0, sigma=20%) T=1"
    one, three = ([v.price for v in dslprice.price(text, "sharing", jobs=n, registry=inline)] for n in (1, 3))
    assert one == three
    assert 1 < one[0] < 50


def test_a_sweep_over_the_spot_stays_in_one_batch(inline):
    assert {valuation.price for valuation in dslprice.price(calls("1..50 step 1"), "sharing", registry=inline)} == {50}


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "2", None])
def test_jobs_is_a_whole_number_from_one_up(jobs):
    with pytest.raises(ValueError, match="jobs must be"):
        dslprice.price(calls(10), jobs=jobs)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group, as a terminal does")
def test_a_script_needs_no_main_guard_and_ctrl_c_leaves_no_worker(probe, probe_folder, tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, sys, dslprice\n"
        f"sys.path.insert(0, {str(probe_folder)!r})\n"
        f"with open({str(probe_folder / 'caller')!r}, 'w') as file: file.write(str(os.getpid()))\n"
        "print('started', flush=True)\n"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"dslprice.price({calls('[99, 99]')!r}, 'probe', jobs=2)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], start_new_session=True, **pipes) as script:
        try:
            deadline = time.monotonic() + 60
            while not list(probe_folder.glob("worker-*")) and time.monotonic() < deadline:
                time.sleep(0.02)
            os.killpg(script.pid, signal.SIGINT)
            output, errors = script.communicate(timeout=60)
        finally:
            script.kill()
    (marker,) = probe_folder.glob("worker-*")
    assert (output.count("started"), errors.count("KeyboardInterrupt")) == (1, 1)
    with pytest.raises(ProcessLookupError):
        os.kill(int(marker.name.removeprefix("worker-")), 0)


def test_a_busy_worker_ends_when_its_caller_is_killed(probe, probe_folder):
    script = f"import dslprice; dslprice.price({calls('[99, 99]')!r}, 'probe', jobs=2)"
    settings = {"env": os.environ | {"PYTHONPATH": str(probe_folder)}, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-u", "-c", script]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True, **settings) as caller:
        try:
            deadline = time.monotonic() + 60
            while len(list(probe_folder.glob("worker-*"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.02)
            caller.kill()
            _, errors = caller.communicate(timeout=30)  # The pipe stays open for as long as the worker lives.
        except subprocess.TimeoutExpired:
            os.killpg(caller.pid, signal.SIGKILL)
            raise
    assert len(list(probe_folder.glob("worker-*"))) == 2 and "Traceback" not in errors


def test_a_worker_imports_nothing_from_the_current_folder(probe, probe_folder, tmp_path, monkeypatch):
    (tmp_path / "signal.py").write_text("open('imported', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    (probe_folder / "wait").touch()
    report = dslprice.price(calls("[1, 2]"), "probe", registry=probe, jobs=2)
    assert len({valuation.best.details["pid"] for valuation in report}) == 2
    assert not (tmp_path / "imported").exists()
