"""Find and read the files that a text includes, within the limit and never in a circle."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from dslprice.language import limits
from dslprice.language.diagnostics import InputError
from dslprice.language.files import beside, decode, read_bytes
from dslprice.language.syntax.tree import Atom, Mistake


class Includes:
    """The files that one text has included so far, directly or not."""

    def __init__(self, file: str) -> None:
        self._open = [file]
        self._count = 0

    @property
    def is_inside(self) -> bool:
        """Whether an included file is being read."""
        return len(self._open) > 1

    @contextmanager
    def opened(self, name: Atom) -> Iterator[tuple[str, str]]:
        """The text and the path of a file that is named relative to the one being read. Raises `Mistake`."""
        path = beside(self._open[-1], name.text)
        if self._count == limits.INCLUDED_FILES:
            raise Mistake(name, f"this passes the limit of {limits.INCLUDED_FILES} included files")
        self._count += 1
        try:
            text, _ = decode(read_bytes(os.path.join(os.curdir, path)), path)  # So "-" is a file like any other.
        except InputError as error:
            cause = error.diagnostics[0]
            raise Mistake(name, f"cannot include {path}: {cause.message}", "a path counts from this file") from None
        places = [os.path.realpath(file) for file in self._open]
        if (real := os.path.realpath(path)) in places:
            circle = " includes ".join([*self._open[places.index(real) :], path])
            raise Mistake(name, f"these files include each other in a circle: {circle}", "remove one include")
        self._open.append(path)
        try:
            yield text, path
        finally:
            self._open.pop()
