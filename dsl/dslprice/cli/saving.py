"""Write a file whole or not at all."""

from __future__ import annotations

import os
import signal
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from dslprice.cli.terminal import Failure

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def same_file(path: str, other: str) -> bool:
    """Through any link. "-" is whatever standard input was redirected from."""
    try:
        status = os.fstat(0) if other == "-" else os.stat(other)
        return stat.S_ISREG(status.st_mode) and os.path.samestat(os.stat(path), status)
    except (OSError, ValueError):
        return other != "-" and os.path.realpath(path) == os.path.realpath(other)


def check_writable(path: str) -> None:
    """Fail now rather than after a long run."""
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise Failure(f"cannot write {path}: that is a folder, not a file")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise Failure(f"cannot write {path}: the file is read-only")
    if _is_stream(path):
        return
    if not os.path.isdir(folder):
        raise Failure(f"cannot write {path}: there is no folder {os.path.dirname(path) or folder}")
    if not os.access(folder, os.W_OK):
        raise Failure(f"cannot write {path}: its folder is read-only")


def _is_stream(path: str) -> bool:
    """A device, a pipe or an open descriptor takes what is written, and must not be replaced."""
    descriptor = os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    return descriptor or (os.path.exists(path) and not os.path.isfile(path))


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete. Raises `Failure`."""
    check_writable(path)
    target = os.path.realpath(path)
    try:
        if _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
            return
        with _temporary_name(os.path.dirname(target)) as partial:
            with open(partial, "xb") as file:
                if os.path.exists(target):
                    os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, target)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def _temporary_name(folder: str) -> Iterator[str]:
    """A path at which nothing is left after the block, even if SIGTERM or SIGHUP ends the process within it."""
    path = os.path.join(folder, f".dslprice-{os.urandom(6).hex()}.part")

    def remove() -> None:
        with suppress(OSError):
            os.unlink(path)

    def remove_and_end(number: int, frame: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    may_handle = threading.current_thread() is threading.main_thread()
    fatal = [number for number in _ENDING_SIGNALS if may_handle and signal.getsignal(number) is signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, remove_and_end)
    try:
        yield path
    finally:
        remove()
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def save_text(path: str, chunks: Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines(chunk.encode("utf-8", "backslashreplace") for chunk in chunks)
