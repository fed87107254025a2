"""Find the installed plugins, even if some package's entry_points.txt is malformed.

`importlib.metadata` reads every package's file to answer any question, so one bad line anywhere makes it raise: here,
and inside numba, matplotlib and Dask. Once that has happened, it is made to skip bad lines for the whole process.
"""

from __future__ import annotations

import importlib
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import Distribution, EntryPoint, distributions, entry_points
from typing import Any

_FILE = "entry_points.txt"
_WELL_FORMED = re.compile(r"\[.*\]|[^=]+=\s*[\w.]+\s*(:\s*[\w.]+\s*)?(\[.*\])?")
_read_strictly = vars(Distribution)["entry_points"].fget


def find_plugins(group: str) -> tuple[list[tuple[str, EntryPoint]], dict[str, str]]:
    """The group's entry points, each after its package's name; and, by package, a remark on each malformed file."""
    try:
        points = entry_points(group=group)
    except Exception:
        _skip_bad_lines()
        points = entry_points(group=group)
    names = {dist: _name(dist) for dist in {point.dist for point in points} if dist is not None}
    found = [(names[point.dist] if point.dist else point.name, point) for point in points]
    if vars(Distribution)["entry_points"].fget is _read_strictly:
        return found, {}
    malformed = sorted({_name(dist) for dist in distributions() if _is_malformed(dist)})
    return found, {name: f"package {name} has a malformed {_FILE}, whose bad lines are skipped" for name in malformed}


def _name(dist: Distribution) -> str:
    with suppress(Exception):  # Its METADATA may be missing or damaged too.
        if name := dist.name:
            return name
    return f"with no name in {dist.locate_file('')}"


def _is_malformed(dist: Distribution) -> bool:
    try:
        _read_strictly(dist)
    except Exception:
        return True
    return False


@cache
def _skip_bad_lines() -> None:
    for module in ("importlib.metadata", "importlib_metadata"):  # Dask uses the backport on Python 3.11.
        with suppress(ImportError):
            base = importlib.import_module(module).Distribution
            base.entry_points = _lenient(base.entry_points)


def _lenient(strict: Any) -> property:
    def read(dist: Distribution) -> Any:
        try:
            return strict.fget(dist)
        except Exception:
            return strict.fget(_WithoutBadLines(dist))

    return property(read)


class _WithoutBadLines(Distribution):
    """A package as it would be with only the well-formed lines of its entry_points.txt."""

    def __init__(self, dist: Distribution) -> None:
        self._dist = dist

    def read_text(self, filename: str) -> str | None:
        if filename != _FILE:
            return self._dist.read_text(filename)
        try:
            lines = (self._dist.read_text(filename) or "").splitlines()
        except (OSError, UnicodeError):
            return None
        return "\n".join(line for line in lines if _WELL_FORMED.fullmatch(line.strip()))

    def locate_file(self, path: Any) -> Any:
        return self._dist.locate_file(path)
