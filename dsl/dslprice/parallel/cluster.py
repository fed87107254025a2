"""Price batches on a Dask cluster. Dask itself gives a lost worker's batches to the others."""

from __future__ import annotations

import asyncio
import logging
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from dslprice.language.blocks import TradeBlock
from dslprice.language.diagnostics import Place
from dslprice.language.semantics.trade import Trade
from dslprice.optional import install_command
from dslprice.parallel import messages
from dslprice.parallel.errors import ClusterError
from dslprice.parallel.partition import Batch
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.prose import named_error
from dslprice.registry.loading import Registry
from dslprice.version import __version__

if TYPE_CHECKING:
    from dslprice.analytics.blocks import Figures

CONNECT_SECONDS = 5.0
WORKERLESS_SECONDS = 30.0
"""How long a cluster may have no worker: time enough for one to start, or to be started again."""
_POLL_SECONDS = 0.5
_AHEAD = 4
"""Batches sent for each of the cluster's threads: enough to keep it busy, and no copy of a whole book."""


class _Order(NamedTuple):
    """Some trades for one worker: how many, where the first is, and the function that packs them."""

    size: int
    place: Place | None
    pack: Callable[[Options, tuple[messages.Offer, ...]], bytes]


def on_cluster(
    trades: Sequence[Trade], batches: Sequence[Batch], options: Options, registry: Registry, scheduler: Any
) -> Iterator[tuple[Batch, list[Valuation]]]:
    """Each batch once, with its valuations, in any order. Raises `ClusterError`."""
    orders = [_Order(len(each), trades[each.start].place, partial(messages.pack, each.of(trades))) for each in batches]
    with closing(_answers(orders, options, registry, scheduler)) as answers:
        for number, answer in answers:
            yield batches[number], messages.unpack(answer, batches[number].of(trades))


def blocks_on_cluster(
    blocks: Sequence[TradeBlock], options: Options, registry: Registry, scheduler: Any
) -> Iterator[tuple[int, list[Figures]]]:
    """Each block's number once, with its figures, in any order. Raises `ClusterError`."""
    orders = [_Order(len(block), block.example.place, partial(messages.pack_block, block)) for block in blocks]
    with closing(_answers(orders, options, registry, scheduler)) as answers:
        for number, answer in answers:
            yield number, pickle.loads(answer)


def _answers(
    orders: Sequence[_Order], options: Options, registry: Registry, scheduler: Any
) -> Generator[tuple[int, bytes], None, None]:
    with _connected(scheduler) as client:
        submission = _Submission(client, orders, options, messages.offers_of(registry))
        try:
            yield from submission.answers()
        finally:
            submission.cancel()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """The caller's own client, which stays open, or a new one for an address."""
    try:
        from distributed import Client
    except ImportError:
        raise ClusterError(f"a cluster needs Dask's distributed package: {install_command('distributed')}") from None
    if isinstance(scheduler, Client):
        if scheduler.asynchronous or scheduler.status != "running":
            state = "asynchronous" if scheduler.asynchronous else scheduler.status
            raise ClusterError(f"the Dask client is {state}; give a synchronous client that is connected")
        yield scheduler
        return
    # Given no address, Dask would start a cluster of its own.
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise ClusterError(f"a scheduler is an address, such as tcp://host:8786, or a Dask Client, not {scheduler!r}")
    with _unlogged():
        try:
            _greet(scheduler.strip())
            client = Client(scheduler.strip(), timeout=CONNECT_SECONDS, set_as_default=False, name="dslprice")
        except Exception as error:
            cause = f"none answered in {CONNECT_SECONDS:g} s" if isinstance(error, OSError) else str(error)
            hint = "check that it is running, and that its address is like tcp://host:8786"
            raise ClusterError(f"cannot reach a Dask scheduler at {scheduler} ({cause}): {hint}") from None
        try:
            yield client
        finally:
            client.close()


def _greet(address: str) -> None:
    """Check that a scheduler answers. A `Client` would wait for ever on a port that is open but silent."""
    from distributed import Security
    from distributed.comm import connect

    async def identity() -> None:
        comm = await connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))
        try:
            await comm.write({"op": "identity", "reply": True})
            if (kind := (await comm.read()).get("type")) != "Scheduler":
                raise ValueError(f"that is a {kind}")
        finally:
            comm.abort()

    with ThreadPoolExecutor(1) as apart:  # The caller's thread may have an event loop already, as a notebook's does.
        apart.submit(asyncio.run, asyncio.wait_for(identity(), CONNECT_SECONDS)).result()


@contextmanager
def _unlogged() -> Iterator[None]:
    """Silence Dask's client, which logs tracebacks for the failures that become a `ClusterError` here."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _task() -> Callable[[str, bytes], bytes | str]:
    """What a worker runs: it gives a packed answer, or says what is wrong with it.

    A nested function travels by value, so it runs even where dslprice is missing or has other modules, and the
    scheduler needs no dslprice at all. Every batch is checked, since workers can join at any time.
    """

    def dslprice_batch(version: str, order: bytes) -> bytes | str:
        try:
            import dslprice.version
        except ImportError as error:
            return f"cannot import dslprice ({error})"
        if (found := getattr(dslprice, "__version__", "unknown")) != version:
            return f"has version {found} of dslprice, not {version}"
        try:
            from dslprice.parallel.errors import UnfitWorker
            from dslprice.parallel.messages import fulfil
        except ImportError as error:
            return f"has another build of dslprice ({error})"
        try:
            return fulfil(order)
        except UnfitWorker as error:
            return str(error)

    return dslprice_batch


class _Submission:
    """The batches of one run on their way through a cluster, a few for each of its threads at a time."""

    def __init__(
        self, client: Any, orders: Sequence[_Order], options: Options, offers: tuple[messages.Offer, ...]
    ) -> None:
        self.client = client
        self.orders = orders
        self.options = options
        self.offers = offers
        self.task = _task()
        self.sent: dict[str, tuple[Any, int]] = {}
        self.finished: queue.SimpleQueue[str] = queue.SimpleQueue()

    def answers(self) -> Iterator[tuple[int, bytes]]:
        """Each order's number with its answer, as the workers finish them."""
        waiting = deque(range(len(self.orders)))
        threads, counted_at = self._threads(), time.monotonic()
        self._check_workers()
        while waiting or self.sent:
            if time.monotonic() - counted_at > _POLL_SECONDS:
                threads, counted_at = self._threads(), time.monotonic()
            while waiting and len(self.sent) < _AHEAD * threads:
                self._send(waiting.popleft())
            try:
                key = self.finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if (answer := self._answer(key)) is not None:
                _, number = self.sent.pop(key)
                yield number, answer

    def cancel(self) -> None:
        """Cancel the batches under way by releasing their futures, with no wait for a scheduler that may be gone."""
        for future, _ in self.sent.values():
            future.release()

    def _threads(self) -> int:
        """How many batches the cluster can price at once. Waits a while for a worker if it has none."""
        deadline = time.monotonic() + WORKERLESS_SECONDS
        while not (threads := sum(self._ask(self.client.nthreads).values())):
            if time.monotonic() > deadline:
                message = f"the Dask cluster has had no worker for {WORKERLESS_SECONDS:g} s"
                raise ClusterError(f"{message}: start one with 'dask worker ADDRESS'")
            time.sleep(_POLL_SECONDS / 5)
        return threads

    def _check_workers(self) -> None:
        """Ask every worker before any work, so that an unfit one is named, whichever batches would reach it."""
        order = messages.pack([], self.options, self.offers)
        # A worker that is lost just now is no fault: it will be given nothing.
        for address, answer in self._ask(self.client.run, self.task, __version__, order, on_error="ignore").items():
            if isinstance(answer, str):
                raise _unfit(f"the worker {address}", answer)

    def _send(self, number: int) -> None:
        try:
            order = self.orders[number].pack(self.options, self.offers)
        except Exception as error:
            raise ClusterError(f"these trades cannot be sent to a cluster ({named_error(error)})") from None
        future = self._ask(self.client.submit, self.task, __version__, order, pure=False)
        self.sent[future.key] = future, number
        future.add_done_callback(lambda done: self.finished.put(done.key))

    def _answer(self, key: str) -> bytes | None:
        """A finished batch's answer, or `None` if it was lost with its worker and is being priced again."""
        from distributed import KilledWorker

        future, number = self.sent[key]
        try:
            answer = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            future.add_done_callback(lambda done: self.finished.put(done.key))
            return None
        except KilledWorker:
            size, where = self.orders[number].size, self.orders[number].place or "the start"
            hint = "see the workers' logs for a crash or a memory limit"
            raise ClusterError(f"every worker that took the {size} trades from {where} died: {hint}") from None
        except Exception as error:
            raise self._lost(error) from None
        if isinstance(answer, str):
            raise _unfit("a worker", answer)
        return answer

    def _ask(self, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """A call to the client, with any failure as a `ClusterError`."""
        try:
            return call(*arguments, **keywords)
        except Exception as error:
            raise self._lost(error) from None

    def _lost(self, error: Exception) -> ClusterError:
        if self.client.status != "running" or isinstance(error, OSError | CancelledError):
            return ClusterError("the connection to the Dask scheduler was lost, or the work was cancelled there")
        return ClusterError(f"the Dask cluster failed ({named_error(error)})")


def _unfit(worker: str, answer: str) -> ClusterError:
    return ClusterError(f"{worker} {answer}: install the same dslprice and plugins here and on every worker")
