"""A hash of all the source that a module's kernels can have been compiled from.

numba builds into a kernel the kernels, intrinsics and constants that it uses, but looks for changes only in the
kernel's own file. A constant does not know where it came from, so the import statements are followed instead.
"""

from __future__ import annotations

import ast
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple


class _Source(NamedTuple):
    digest: bytes
    """Of the module's text, and of the constants that it imports from other packages."""
    imports: frozenset[str]
    """The modules of its own package that it imports."""


@cache
def source_stamp(module_name: str) -> str:
    """A hash of a loaded module and of all that it imports from its package, however indirectly.

    Raises `OSError` if one of them has no source file.
    """
    found = {module_name}
    waiting = [module_name]
    while waiting:
        new = _source(waiting.pop()).imports - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(_source(name).digest for name in sorted(found))).hexdigest()


@cache
def _source(module_name: str) -> _Source:
    module = sys.modules[module_name]
    file = getattr(module, "__file__", None) or ""
    if not file.endswith(".py"):
        raise FileNotFoundError(f"{module_name} has no source file")
    text = Path(file).read_bytes()
    digest = hashlib.sha256(text)
    imports = set()
    for origin, name in _imports(ast.parse(text)):
        origin = resolve_name(origin, module.__package__)
        if origin.partition(".")[0] == module_name.partition(".")[0]:
            imports |= {origin, f"{origin}.{name}"} & sys.modules.keys()
        elif name and isinstance(value := getattr(sys.modules.get(origin), name, None), int | float | complex | tuple):
            digest.update(repr(value).encode())
    return _Source(digest.digest(), frozenset(imports))


def _imports(node: ast.AST) -> Iterator[tuple[str, str | None]]:
    """(module, name) for each import that runs when the module loads. Only those can give a kernel its globals."""
    match node:
        case ast.Import():
            yield from ((alias.name, None) for alias in node.names)
        case ast.ImportFrom():
            yield from (("." * node.level + (node.module or ""), alias.name) for alias in node.names)
        case ast.FunctionDef() | ast.expr() | ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
            pass
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _imports(child)
