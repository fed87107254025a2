"""Price batches in this process and in worker processes at once.

The workers are fresh interpreters that run this module. `multiprocessing` would either fork, which is unsafe once
there are threads, or run the user's script again, which needs a `__main__` guard in it.

The caller prices batches too, so a run that is over before a worker has started loses nothing. A worker is only ever
a help: whatever it fails to deliver, the caller prices itself.
"""

from __future__ import annotations

import logging
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, NamedTuple, cast

import attrs

from dslprice.analytics.valuing import value_trades
from dslprice.language.semantics.trade import Trade
from dslprice.parallel import messages
from dslprice.parallel.errors import UnfitWorker
from dslprice.parallel.partition import Batch
from dslprice.parallel.pipes import connect_to_caller, send
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.prose import named_error
from dslprice.registry.loading import Registry

# The worker ignores Ctrl-C, which its caller handles, and looks for modules where its caller does.
# Until then -P keeps the current folder, which may hold a signal.py, off its path.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import serve; serve()"
)
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_QUICK = 0.25
"""Seconds. A batch as quick as this is priced again here, sooner than wait for a worker that is still loading."""


class Done(NamedTuple):
    """A batch that has been priced."""

    batch: Batch
    valuations: list[Valuation]


def on_cores(
    trades: Sequence[Trade], batches: Sequence[Batch], options: Options, registry: Registry, jobs: int
) -> Iterator[Done]:
    """Each batch once, with its valuations, in any order. Closing the iterator ends the workers."""
    pool = _WorkerPool(trades, [batch for batch in batches if not batch.is_light], options, registry, jobs)
    try:
        pool.start()
        for batch in batches:
            if batch.is_light:
                yield Done(batch, value_trades(batch.of(trades), options, registry))
        yield from pool.work()
    finally:
        pool.stop()
    if pool.failures:
        logging.getLogger("dslprice").warning("a worker process %s, so its share was priced here", pool.failures[0])


class _WorkerPool:
    """The worker processes of one run, and the queue of batches from which they and the caller take."""

    def __init__(
        self, trades: Sequence[Trade], batches: list[Batch], options: Options, registry: Registry, jobs: int
    ) -> None:
        self.trades = trades
        self.options = options
        self.registry = registry
        self.jobs = jobs
        self.size = max(1, min(jobs, len(batches)))
        self.waiting = deque(batches)
        self.unfinished = set(batches)
        self.delivered: queue.SimpleQueue[Done | None] = queue.SimpleQueue()
        """From the workers. `None` only wakes the caller."""
        self.failures: list[str] = []
        self._workers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._stopping = False

    def start(self) -> None:
        command = [sys.executable, "-P", "-c", _START, *(entry for entry in sys.path if isinstance(entry, str))]
        environment = {**dict.fromkeys(_BLAS_THREADS, "1"), **os.environ}
        for _ in range(self.size - 1):
            try:
                process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
            except OSError as error:
                self.failures.append(f"could not be started ({error})")
                return
            thread = threading.Thread(target=self._feed, args=(process,), daemon=True)
            thread.start()
            self._workers.append((process, thread))

    def work(self) -> Iterator[Done]:
        """The caller's share, and all that the workers deliver."""
        slowness = math.inf  # Real seconds for each nominal one, in the last batch here.
        while self.unfinished:
            if self.delivered.empty() and (batch := self._take() or self._take_back(slowness)):
                started = time.perf_counter()
                done: Done | None = Done(batch, value_trades(batch.of(self.trades), self._options(), self.registry))
                slowness = (time.perf_counter() - started) / batch.cost
            else:
                done = self.delivered.get()
            if done is not None and done.batch in self.unfinished:
                self.unfinished.remove(done.batch)
                yield done

    def stop(self) -> None:
        self._stopping = True
        for process, _ in self._workers:
            process.kill()
        for process, thread in self._workers:
            thread.join()
            with suppress(OSError), process:  # Closes its pipes, and waits.
                pass

    def _take(self) -> Batch | None:
        with suppress(IndexError):
            return self.waiting.popleft()
        return None

    def _take_back(self, slowness: float) -> Batch | None:
        """The last batch that a worker holds, if pricing it again here would be quick."""
        batch = max(self.unfinished, key=lambda batch: batch.start)
        return batch if slowness * batch.cost < _QUICK else None

    def _options(self) -> Options:
        """The options for a batch. The last, and any that no worker can help with, may use the idle cores."""
        alone = not self.waiting or len(self.failures) >= self.size - 1
        return attrs.evolve(self.options, threads=self.jobs if alone else self.jobs // self.size)

    def _feed(self, process: subprocess.Popen[bytes]) -> None:
        """Keep one worker busy, from a thread of its own. Orders are packed, and answers unpacked, while it works."""
        orders, answers = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        held: deque[Batch] = deque()

        def next_order() -> bytes | None:
            if (batch := self._take()) is None:
                return None
            held.append(batch)
            return messages.pack(batch.of(self.trades), self._options(), offers)

        try:
            offers = messages.offers_of(self.registry)
            send(messages.pack([], self.options, offers), orders)
            _receive(answers)
            if order := next_order():
                send(order, orders)
            while held:
                # Near the end, a batch that is held in advance could leave another core idle.
                order = next_order() if len(self.waiting) > 2 * self.size else None
                answer = _receive(answers)
                if order := order or next_order():
                    send(order, orders)
                self.delivered.put(Done(held[0], messages.unpack(answer, held[0].of(self.trades))))
                held.popleft()
        except Exception as error:
            if not self._stopping:
                self.failures.append("ended early" if isinstance(error, EOFError | OSError) else _failure(error))
            self.waiting.extend(held)
            self.delivered.put(None)


def _failure(error: Exception) -> str:
    """What went wrong, as the end of the sentence "a worker process …"."""
    return str(error) if isinstance(error, UnfitWorker) else f"failed ({named_error(error)})"


def _receive(answers: IO[bytes]) -> bytes:
    answer = pickle.load(answers)
    if isinstance(answer, str):
        raise UnfitWorker(answer)
    return answer


def serve() -> None:
    """The worker: answer orders until the caller has gone."""
    orders, answers = connect_to_caller()
    with suppress(OSError), answers:
        for order in orders:
            try:
                answer: bytes | str = messages.fulfil(order)
            except Exception as error:
                answer = _failure(error)
            send(answer, answers)
