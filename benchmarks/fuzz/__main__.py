"""Run as `python -m benchmarks.fuzz texts|values|books [SECONDS [FIRST_SEED]]`. Each kind of fault is shown once."""

from __future__ import annotations

import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from itertools import count
from pathlib import Path

from benchmarks.fuzz.trials import Fault, attempt, case, prepare

_PATIENCE = 20.0
"""The CPU seconds that one input may take. A first run can pass them while it compiles kernels."""


class Hang(BaseException):
    """No handler of the command's catches it."""


def _give_up(*_: object) -> None:
    raise Hang("it hangs")


def main(area: str, seconds: str = "180", first_seed: str = "0") -> int:
    signal.signal(signal.SIGVTALRM, _give_up)
    deadline = time.monotonic() + float(seconds)
    stages: Counter[str] = Counter()
    faults: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder))
        for seed in count(int(first_seed)):
            name, data = case(area, seed)
            (file := Path(folder, name)).write_bytes(data)
            signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
            try:
                stages.update(attempt(file, seed))
            except (Fault, Hang) as fault:
                faults[str(fault)] += 1
                if faults[str(fault)] == 1 or isinstance(fault, Hang):
                    trace = traceback.format_exception(fault.__cause__ or fault, limit=-4, chain=False)
                    print(f"\nseed {seed}: {fault}\n{data[:900]!r}\n{''.join(trace)}", flush=True)
            finally:
                signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            if time.monotonic() > deadline:
                break
    print(f"{dict(stages)}; faults: {dict(faults) or 'none'}")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
