"""The process that prices and fits for the prompt.

Ctrl-C ends it, and the next trade starts another. Raising `KeyboardInterrupt` in the prompt's own process would wait
for compiled code to return, and could leave numba half imported for the rest of the session.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from dslprice.analytics.fitting.quotes import MarketQuotes
from dslprice.cli import terminal
from dslprice.cli.progress import progress_bar
from dslprice.inputs.fitter import calibrate_here
from dslprice.language.semantics.fits import Fit, FitError, FitRequest
from dslprice.language.semantics.trade import Trade
from dslprice.parallel.dispatch import value_all
from dslprice.parallel.errors import ClusterError
from dslprice.parallel.pipes import connect_to_caller, send
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry, default_registry


class Worker:
    """The prompt's handle on its pricing process."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        self._where = (jobs, scheduler)
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> subprocess.Popen[bytes]:
        """The process, started if need be: in its own session, out of the terminal's Ctrl-C, with all its children."""
        if self._process is None or self._process.poll() is not None:
            self.stop()
            command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            self._process = subprocess.Popen(command, start_new_session=True, **pipes)
        return self._process

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        with suppress(OSError), process:
            if process.poll() is None and hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()

    def price(self, trades: Sequence[Trade], options: Options) -> list[Valuation]:
        """The valuations, from the process. Raises `Failure`."""
        return self._answer(("price", trades, options, *self._where), len(trades), "pricing")

    def fit(self, request: FitRequest, quotes: MarketQuotes, _registry: Registry) -> Fit:
        """The fit, from the process. Raises `FitError` or `Failure`."""
        answer = self._answer(("fit", request, quotes), 1, f"fitting {request.model.name}")
        if isinstance(answer, FitError):
            raise answer
        return answer

    def _answer(self, request: tuple[Any, ...], total: int, work: str) -> Any:
        try:
            with progress_bar(total, work) as advance:
                kind, content = self._ask(request, advance)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            raise terminal.Failure("the pricing process ended without an answer; the session is kept") from None
        except BaseException:
            self.stop()
            raise
        if kind == "failure":
            raise terminal.Failure(content)
        return content

    def _ask(self, request: tuple[Any, ...], advance: Callable[[int], None]) -> tuple[str, Any]:
        """Send a request, pass on progress and notices, and give the kind and content of the last reply."""
        process = self.start()
        assert process.stdin is not None and process.stdout is not None
        send(pickle.dumps(request), process.stdin)
        while True:
            kind, content = pickle.load(process.stdout)
            if kind == "progress":
                advance(content)
            elif kind == "notice":
                terminal.say(content)
            else:
                return kind, content


def serve() -> None:
    """Answer requests until the prompt has gone."""
    requests, replies = connect_to_caller()
    registry = default_registry()

    def reply(kind: str) -> Callable[[object], None]:
        return lambda content: send((kind, content), replies)

    with terminal.notices(reply("notice")), suppress(BrokenPipeError):
        for request in requests:
            try:
                match pickle.loads(request):
                    case "price", trades, options, jobs, scheduler:
                        reply("done")(value_all(trades, options, registry, jobs, scheduler, reply("progress")))
                    case "fit", model, quotes:
                        reply("done")(calibrate_here(model, quotes, registry))
            except FitError as error:
                reply("done")(error)
            except (ClusterError, pickle.PicklingError, AttributeError, TypeError) as error:
                reply("failure")(str(error))
