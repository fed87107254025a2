"""A bar on standard error for work past a second, only on a terminal."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from dslprice.cli.terminal import is_capable

DELAY = 1.0


@contextmanager
def progress_bar(total: int, work: str = "pricing") -> Iterator[Callable[[int], None]]:
    """Gives the function to call with the count of trades done."""
    done = 0
    finished = threading.Event()

    def advance(count: int) -> None:
        nonlocal done
        done = count

    if not is_capable(sys.stderr):
        yield advance
        return
    # A thread draws it, since one slow trade reports nothing until it is done.
    drawer = threading.Thread(target=_draw, args=(work, total, lambda: done, finished, monotonic()), daemon=True)
    drawer.start()
    try:
        yield advance
    finally:
        finished.set()
        drawer.join()


def _draw(work: str, total: int, done: Callable[[], int], finished: threading.Event, started: float) -> None:
    """Wait, and then redraw the bar until the work is finished."""
    if finished.wait(DELAY):
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    counts = (MofNCompleteColumn(), TimeRemainingColumn()) if total > 1 else ()
    columns = (TextColumn(work, markup=False), BarColumn(), TextColumn("{task.fields[spent]:.0f} s"), *counts)
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total if total > 1 else None, spent=DELAY)
        while not finished.wait(0.1):
            bar.update(task, completed=done(), spent=monotonic() - started, refresh=True)
