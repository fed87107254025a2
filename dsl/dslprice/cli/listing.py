"""`--list-engines` and `--version`: what is installed, and from which package."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator
from typing import IO, Any

from dslprice.cli import terminal
from dslprice.language.semantics.trade import ALL
from dslprice.pricing.selection import candidates
from dslprice.registry.engine import Engine
from dslprice.registry.loading import Registry, version_of
from dslprice.reporting.csv_output import csv_chunks
from dslprice.reporting.json_output import FORMAT, plain
from dslprice.reporting.summary.layout import Block, Column, Table
from dslprice.version import __version__


def versions(registry: Registry) -> Iterator[str]:
    yield f"dslprice {__version__}\n"
    for package in sorted(set(registry.packages.values()) - {"dslprice"}):
        yield f"{package} {version_of(package) or ''}".rstrip() + "\n"


def engine_chunks(registry: Registry, form: str, stream: IO[Any] | None) -> Iterator[str]:
    if form == "table":
        return terminal.lines_for(engine_table(registry, terminal.width_of(stream)), stream)
    engines = [_fields(engine, registry) for engine in _engines(registry)]
    if form == "json":
        return iter([json.dumps({"format": FORMAT, "engines": plain(engines)}, indent=1), "\n"])
    fields = ["engine", "kind", "package", "version", "method"]
    return csv_chunks(fields, ([engine[field] for field in fields] for engine in engines))


def _engines(registry: Registry) -> list[Engine]:
    """Built-ins first, and each package's in the order in which `auto` tries them."""
    engines = [candidate.engine for candidate in candidates(ALL, registry)]
    return sorted(engines, key=lambda engine: ((package := registry.package_of(engine)) != "dslprice", package))


def _fields(engine: Engine, registry: Registry) -> dict[str, Any]:
    package = registry.package_of(engine)
    settings = [{"name": p.name, "type": p.type, "doc": p.doc, "choices": p.choices} for p in engine.settings]
    origin = {"package": package, "version": version_of(package)}
    return {"engine": engine.name, "kind": engine.kind, **origin, "method": engine.method, "settings": settings}


def engine_table(registry: Registry, width: int) -> Iterator[Block]:
    """The engines' table, with each method wrapped to the width that the other columns leave."""
    heads = [(engine.name, engine.kind, registry.package_of(engine), engine.method) for engine in _engines(registry)]
    headers = ("engine", "kind", "package", "method")
    used = 2 + sum(max(len(row[at]) for row in (headers, *heads)) + 2 for at in range(3))
    rows = [
        (*(("", "", "") if index else head), line)
        for *head, method in heads
        for index, line in enumerate(textwrap.wrap(method, max(width - used, 16)) or [""])
    ]
    yield Table([], [[Column(header, [row[at] for row in rows]) for at, header in enumerate(headers)]])
