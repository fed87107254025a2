"""The loop that reads inputs, and its history."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import suppress

from prompt_toolkit.history import FileHistory, History, InMemoryHistory

from dslprice.cli import terminal
from dslprice.cli.invocation import Invocation
from dslprice.cli.repl.commands import submit
from dslprice.cli.repl.editor import CONTINUATION, PROMPT, editor
from dslprice.cli.repl.session import Session
from dslprice.cli.repl.worker import Worker
from dslprice.folders import user_folder
from dslprice.language.syntax.source import is_unfinished
from dslprice.prose import named_error
from dslprice.reporting.summary.layout import Line
from dslprice.version import __version__


def interact(run: Invocation) -> int:
    """Run the prompt until the user leaves, and give the exit code."""
    worker = Worker(run.jobs, run.scheduler)
    session = Session(run, worker.price, worker.fit)
    history = _history()
    session.show([Line(f"dslprice {__version__}. Type a trade, or :help. Ctrl-D leaves.", "quiet")])
    capable = terminal.is_capable(sys.stdin) and terminal.is_capable(sys.stdout)
    ask = editor(session, history) if capable else _plain(history)
    try:
        for text in (*(f":load '{path}'" for path in run.files), *run.texts):
            _submit(session, text)
        while True:
            with suppress(KeyboardInterrupt):  # At the prompt it only drops the line.
                worker.start()  # It loads while the user types.
                if (text := ask()).strip():
                    _submit(session, text)
                    terminal.show(["\n"])
    except EOFError:
        return 0
    finally:
        worker.stop()


def _submit(session: Session, text: str) -> None:
    try:
        submit(session, text)
    except EOFError:
        raise
    except Exception as error:  # Not even a fault of ours or of a plugin may cost the session.
        terminal.say(f"{named_error(error)}; the session is kept", "error")


def _history() -> History:
    """The history of inputs: kept between runs, for the user's eyes only; in memory if it cannot be written."""
    if (folder := user_folder("XDG_STATE_HOME", "~/.local/state")) is None:
        return InMemoryHistory()
    path = os.path.join(folder, "history")
    try:
        os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
    except OSError:
        return InMemoryHistory()
    return _Forgiving(path)


class _Forgiving(FileHistory):
    """A history whose failure to be written loses no input."""

    def store_string(self, string: str) -> None:
        with suppress(OSError, UnicodeError):
            super().store_string(string)


def _plain(history: History) -> Callable[[], str]:
    """The function that reads one whole input on a terminal that cannot move its cursor."""

    def line(prompt: str) -> str:
        terminal.show([prompt])
        try:
            data = sys.stdin.buffer.readline()
        except KeyboardInterrupt:
            terminal.show(["\n"])
            raise
        if not data:
            terminal.show(["\n"])
            raise EOFError
        return data.decode(sys.stdin.encoding, "replace").rstrip("\r\n")

    def ask() -> str:
        text = line(PROMPT)
        while is_unfinished(text) and not text.endswith("\n\n"):
            text += "\n" + line(CONTINUATION)
        if text.strip():
            history.append_string(text)
        return text

    return ask
