"""An installed plugin whose engine tells in which process it ran, and fails on request."""

import os
import sys

import pytest

import dslprice
from dslprice.registry.loading import default_registry

PROBE = '''
import os, pathlib, time
from dslprice.plugin import GBM, Engine, Estimate, hookimpl, shapes

class Probe(Engine):
    """The caller waits until a worker has taken a trade. A worker dies at the first spot of 13; 99 never ends."""

    name, models, shapes, cost = "probe", (GBM,), (shapes.European,), 1.0

    def price(self, contract, model, request):
        print("an engine's chatter")
        folder = pathlib.Path(__file__).parent
        if str(os.getpid()) == (folder / "caller").read_text():
            deadline = time.monotonic() + 60
            while (folder / "wait").exists() and not list(folder.glob("worker-*")) and time.monotonic() < deadline:
                time.sleep(0.01)
            time.sleep(0.3 if (folder / "wait").exists() else 0)
        else:
            (folder / f"worker-{os.getpid()}").touch()
            if model.S == 13 and not (folder / "died").exists():
                (folder / "died").touch()
                os._exit(1)
        while model.S == 99:
            time.sleep(0.01)
        return Estimate("numerical", model.S / 7, 1e-9, {"pid": os.getpid()})

@hookimpl
def dslprice_engines():
    return [Probe()]
'''


@pytest.fixture(scope="module")
def probe_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe")
    (folder / "probe_plugin.py").write_text(PROBE)
    (info := folder / "probe_plugin-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: probe-plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[dslprice]\nprobe = probe_plugin\n")
    default_registry()  # Loaded before the probe is on the path, so that no other test sees it.
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder
    sys.modules.pop("probe_plugin", None)


@pytest.fixture
def probe(probe_folder):
    """A registry with the probe in it."""
    for marker in (*probe_folder.glob("worker-*"), probe_folder / "died", probe_folder / "wait"):
        marker.unlink(missing_ok=True)
    (probe_folder / "caller").write_text(str(os.getpid()))
    return dslprice.Registry.installed()


@pytest.fixture(scope="session")
def mixed_book():
    """Formulas, a sweep over the spot, samples, an unknown, a user's contract, and a trade that nothing prices."""
    return dslprice.parse("""
        call K=90..110 step 1 on GBM(S=100, r=5%, sigma=20%) T=1
        american put K=100 S=[90, 100, 110] on GBM(r=5%, sigma=20%) T=1 using integral
        asian call K=[95, 105] fixings=4 on GBM(S=100, r=5%, sigma=20%) T=1 using mc(paths=20000)
        call K=100 price=10 on GBM(S=100, r=5%, sigma=?) T=1
        contract capped(E, cap) { pays min(max(S - E, 0), cap) at expiry }
        capped E=100 cap=10 on GBM(S=100, r=5%, sigma=20%) T=1 using mc(paths=20000)
        asian call K=100 on GBM(S=100, r=5%, sigma=20%) T=1 using closed-form
    """)


@pytest.fixture(scope="session")
def digits():
    def of(report):
        return [(v.trade, v.price, v.error, v.engine, v.notes, v.problem, v.solved, v.trade.place) for v in report]

    return of
