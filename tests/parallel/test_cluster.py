"""Real worker processes, on loopback only."""

import os
import socket
import subprocess
import sys
import threading

import pytest
from distributed import Client, LocalCluster

import dslprice
from dslprice.parallel import cluster

CALL = "call K=10 on GBM(r=0, sigma=20%) T=1"


def command(*arguments, before=""):
    start = f"{before}\nfrom dslprice.cli import main; main()"
    return subprocess.run([sys.executable, "-c", start, *arguments], capture_output=True, text=True, timeout=120)


def local_cluster(workers):
    # Even without its dashboard, a scheduler serves a few pages: keep them on loopback and off any fixed port.
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=pages
    )


@pytest.fixture(scope="module")
def client(probe_folder):
    with local_cluster(2) as running, Client(running, set_as_default=False) as connected:
        yield connected


def test_a_cluster_gives_the_digits_of_one_process(client, mixed_book, digits):
    assert digits(dslprice.price(mixed_book, seed=3, scheduler=client)) == digits(dslprice.price(mixed_book, seed=3))
    assert client.status == "running"


def test_the_command_takes_an_address_and_leaves_out_the_engines_that_only_workers_have(client):
    arguments = ["-e", "perpetual put K=10 on GBM(r=5%, sigma=20%)", "--engines", "all", "--format", "json"]
    done = command(*arguments, "--scheduler", client.scheduler.address)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
    assert "closed-form" in done.stdout and "probe" not in done.stdout


def test_a_workers_address_is_not_taken_for_the_schedulers(client):
    with pytest.raises(dslprice.ClusterError, match="that is a Worker"):
        dslprice.price(CALL, scheduler=next(iter(client.nthreads())))


def test_a_worker_with_another_version_is_named(client):
    def call_itself(version):
        import dslprice

        dslprice.__version__ = version

    worker = next(iter(client.nthreads()))
    client.run(call_itself, "0.0.0", workers=[worker])
    try:
        with pytest.raises(dslprice.ClusterError, match=f"{worker} has version 0.0.0 of dslprice"):
            dslprice.price(CALL, scheduler=client)
    finally:
        client.run(call_itself, dslprice.__version__)


def test_a_worker_without_dslprice_is_named(client):
    client.run(lambda: sys.modules.update(hidden=__import__("dslprice"), dslprice=None))
    try:
        with pytest.raises(dslprice.ClusterError, match="cannot import dslprice"):
            dslprice.price(CALL, scheduler=client)
    finally:
        client.run(lambda: sys.modules.update(dslprice=sys.modules.pop("hidden")))


def test_a_worker_with_this_version_but_other_modules_is_named(client):
    module = "dslprice.parallel.messages"
    client.run(lambda: sys.modules.update({module: None}))
    try:
        with pytest.raises(dslprice.ClusterError, match="has another build of dslprice"):
            dslprice.price(CALL, scheduler=client)
    finally:
        client.run(lambda: sys.modules.pop(module))


def test_a_plugin_that_the_workers_lack_is_named(client):
    class Mine(dslprice.plugin.Engine):
        name = "mine"

        @dslprice.plugin.hookimpl
        def dslprice_engines(self):
            return [self]

    registry = dslprice.Registry.installed()
    registry.register(Mine(), "my-plugin")
    with pytest.raises(dslprice.ClusterError, match="lacks the engine 'mine' of the plugin my-plugin"):
        dslprice.price(CALL, scheduler=client, registry=registry)


def test_a_worker_killed_mid_run_loses_no_trade_and_changes_no_digit(client, probe, probe_folder, digits):
    text = f"{CALL} S=1..40 step 1"
    report = dslprice.price(text, "probe", scheduler=client, registry=probe)
    assert (probe_folder / "died").exists()
    assert os.getpid() not in {valuation.best.details["pid"] for valuation in report}
    assert digits(report) == digits(dslprice.price(text, "probe", registry=probe))


@pytest.mark.parametrize("listens", [False, True])
def test_a_closed_or_silent_port_is_a_clear_error(listens):
    impatient = "from dslprice.parallel import cluster; cluster.CONNECT_SECONDS = 0.3"
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listens:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = command("-e", CALL, "--scheduler", address, before=impatient)
    assert done.returncode == 1
    assert f"cannot reach a Dask scheduler at {address}" in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr


def test_a_cluster_with_no_worker_a_lost_scheduler_and_a_closed_client_are_clear_errors(monkeypatch):
    with local_cluster(0) as empty, Client(empty.scheduler_address, set_as_default=False, timeout=2) as idle:
        with monkeypatch.context() as patch, pytest.raises(dslprice.ClusterError, match="no worker"):
            patch.setattr(cluster, "WORKERLESS_SECONDS", 0.1)
            dslprice.price(CALL, scheduler=idle)
        (closer := threading.Timer(0.3, empty.close)).start()
        with pytest.raises(dslprice.ClusterError, match=r"scheduler was lost|client is"):
            dslprice.price(CALL, scheduler=idle)
        closer.join()
    with pytest.raises(dslprice.ClusterError, match="client is closed"):
        dslprice.price(CALL, scheduler=idle)


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_only_an_address_or_a_client_is_a_scheduler(scheduler):
    with pytest.raises(dslprice.ClusterError, match="a scheduler is an address"):
        dslprice.price(CALL, scheduler=scheduler)


def test_without_the_extra_the_error_names_it(client, monkeypatch):
    address = client.scheduler.address
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(dslprice.ClusterError, match="-m pip install distributed"):
        dslprice.price(CALL, scheduler=address)
