"""The library: term sheets written in the language itself, which are used like words.

Each `.opt` file here holds contracts between blank lines, each under a comment whose first line says what it is.
"""

from __future__ import annotations

import os
import re
from functools import cache
from typing import NamedTuple

_ENTRY = re.compile(r"((?:^#.*\n)+)contract ([\w-]+)(?:.+\n)+", re.MULTILINE)


class Entry(NamedTuple):
    """One contract of the library, as it is written."""

    summary: str
    text: str
    """With its comments."""


@cache
def entries() -> dict[str, Entry]:
    """The library's contracts by name. None is parsed until it is used."""
    folder = os.path.dirname(__file__)
    found = {}
    for name in sorted(name for name in os.listdir(folder) if name.endswith(".opt")):
        with open(os.path.join(folder, name), encoding="utf-8") as file:
            for entry in _ENTRY.finditer(file.read()):
                found[entry[2]] = Entry(entry[1].splitlines()[0].removeprefix("# "), entry[0].rstrip())
    return found
