"""The two standard streams: what they can show, and messages for standard error."""

from __future__ import annotations

import codecs
import io
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import IO, Any

from dslprice.language.diagnostics import Diagnostic, printable
from dslprice.reporting.summary.layout import ASCII, Block, Style, as_text

PIPED_WIDTH = 80
_CHUNKS_AT_ONCE = 256
_CODES: dict[Style, int | str] = {"title": 1, "note": 33, "good": 32, "bad": "1;31", "quiet": 2}


class Failure(Exception):
    """Something asked for could not be done. The message says why, and what to do."""


def prepare() -> None:
    """Set up the streams so that no character, and no closed stream, can end a run in a traceback."""
    codecs.register_error("dslprice", _spelt_out)
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="dslprice")


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """The codec's error handler: ASCII for what the stream cannot encode."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(str.maketrans(ASCII))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def is_capable(stream: IO[Any] | None) -> bool:
    """Whether the stream is a terminal that understands escape sequences."""
    return stream is not None and stream.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")


def has_colour(stream: IO[Any]) -> bool:
    return not os.environ.get("NO_COLOR") and is_capable(stream)


def paint(text: str, style: Style) -> str:
    return f"\x1b[{_CODES[style]}m{text}\x1b[0m"


def width_of(stream: IO[Any] | None) -> int:
    """`COLUMNS`, or else the terminal's width, or else 80."""
    with suppress(ValueError):
        return max(int(os.environ.get("COLUMNS", "")), 40)
    if stream is not None and stream.isatty():
        with suppress(OSError):
            return max(os.get_terminal_size(stream.fileno()).columns or PIPED_WIDTH, 40)
    return PIPED_WIDTH


def lines_for(blocks: Iterable[Block], stream: IO[Any] | None) -> Iterator[str]:
    """The blocks as the stream can show them. `None` stands for a file."""
    painter = paint if stream is not None and has_colour(stream) else None
    ascii_only = "utf" not in (getattr(stream, "encoding", None) or "utf-8").lower()
    return (line + "\n" for line in as_text(blocks, width_of(stream), painter, ascii_only))


def show(chunks: Iterable[str]) -> None:
    """Write results. A reader that has gone, as `head` does, has had all that it wants."""
    try:
        remaining = iter(chunks)
        while some := list(islice(remaining, _CHUNKS_AT_ONCE)):  # The stream may have no buffer of its own.
            sys.stdout.write("".join(some))
        sys.stdout.flush()
    except OSError as error:
        _abandon(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise Failure(f"cannot write to standard output: {error.strerror or error}") from None


def say(message: str, level: str = "note") -> None:
    """One line on standard error, which may quote users' or plugins' text."""
    _tell(f"dslprice: {_label(level)} {printable(message)}")


def say_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        _tell(diagnostic.written(_label("error")))


def _label(level: str) -> str:
    return paint(f"{level}:", "bad" if level == "error" else "note") if has_colour(sys.stderr) else f"{level}:"


def _tell(text: str) -> None:
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def _abandon(stream: IO[Any]) -> None:
    """Point a failed stream at nothing. Its buffer would fail again, with a traceback, when Python exits."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def notices(tell: Callable[[str], object] = say) -> Iterator[None]:
    """Pass on what engines tell the `dslprice` logger, such as that they are compiling."""

    class Handler(logging.Handler):
        """Hands each message to `tell`."""

        def emit(self, record: logging.LogRecord) -> None:
            tell(record.getMessage())

    logger = logging.getLogger("dslprice")
    handler = Handler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
