"""Read an input's bytes and decode them, as people save them. Every failure is an `InputError`."""

from __future__ import annotations

import codecs
import os
import re
import sys
from typing import BinaryIO

from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError, Place

STANDARD_INPUT = "-"
ZIP_MARK = b"PK\x03\x04"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    ZIP_MARK: "a zip archive",
    b"\x1f\x8b": "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_SAMPLE = 4096


def name_of(path: str) -> str:
    """What diagnostics call an input."""
    return "<stdin>" if path == STANDARD_INPUT else path


def refused(file: str, message: str, hint: str | None = None, line: int | None = None) -> InputError:
    """The error for an input that cannot be read at all."""
    return InputError([Diagnostic(Place(file, line), message, hint)])


def read_bytes(path: str) -> bytes:
    """The bytes of a file or of standard input, within the limit on size."""
    file = name_of(path)
    try:
        if path == STANDARD_INPUT:
            if sys.stdin is None:
                raise refused(file, "standard input is closed")
            return _bounded(sys.stdin.buffer, file)
        if os.path.isdir(path):
            raise refused(file, "this is a folder, not a file", "name the files in it")
        with open(path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size > limits.FILE_BYTES:
                raise _too_large(file)
            return _bounded(stream, file)
    except InputError:
        raise
    except FileNotFoundError:
        raise refused(file, "there is no such file") from None
    except (OSError, ValueError) as error:
        raise refused(file, f"this file cannot be read: {getattr(error, 'strerror', None) or error}") from None


def beside(file: str, name: str) -> str:
    """The path of a file that another names: relative to that one's folder, or to the working one if it has none."""
    return os.path.join(os.path.dirname(file), os.path.expanduser(name))


def version_of(path: str) -> tuple[int, int] | None:
    """What changes when a file does; `None` if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def decode(data: bytes, file: str) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise refused(file, f"this file is {what}, not text", "save it as plain text, CSV or .xlsx")
    data, encoding = _declared(data)
    notes = []
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(error.encoding, "replace").count("\n") + 1
        if encoding not in (None, "utf-8"):
            message = f"this file begins as {str(encoding).upper()}, but is damaged or not text from here on"
            raise refused(file, message, "save it again as UTF-8", line) from None
        text = _as_windows(data, encoding == "utf-8")
        notes.append(f"{file} is not UTF-8 (line {line}) and was read as Windows-1252; if names look wrong, use UTF-8")
    text = text.rstrip("\x1a")  # The end-of-file mark of DOS.
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > len(sample) // 25 + (0 if "\x00" in sample else 4):
        raise refused(file, "this is a binary file, not text", "give a contract file, or a book as CSV or .xlsx")
    return text, notes


def _as_windows(data: bytes, declared_utf8: bool) -> str:
    """The bytes as Windows-1252. All Windows code pages agree on what a price depends on: ASCII, dashes and spaces."""
    mixed = data.decode("utf-8", "surrogateescape")
    wide = len(mixed) - len(mixed.encode("ascii", "ignore"))
    strays = len(data) - len(mixed.encode("utf-8", "ignore"))
    if not declared_utf8 and 2 * strays > wide:
        return data.decode("cp1252", "replace")
    # UTF-8 with a few bytes that another editor has left in it.
    return mixed.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _bounded(stream: BinaryIO, file: str) -> bytes:
    """A stream's bytes up to the limit, read in pieces, since a pipe or a device does not tell its size."""
    pieces = []
    size = 0
    while piece := stream.read(1 << 20):
        pieces.append(piece)
        size += len(piece)
        if size > limits.FILE_BYTES:
            raise _too_large(file)
        if len(piece) < 1 << 20 and stream.isatty():  # Reading on would wait for a second Ctrl-D.
            break
    return b"".join(pieces)


def _too_large(file: str) -> InputError:
    return refused(file, f"this file is larger than the limit of {limits.FILE_BYTES // 10**6:,} MB", "split it")


def _declared(data: bytes) -> tuple[bytes, str | None]:
    """The bytes after any byte-order mark, and the encoding that the mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :], encoding
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return data, encoding
    return data, None
