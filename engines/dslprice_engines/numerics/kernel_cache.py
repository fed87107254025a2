"""Kernels' machine code on disk, in files named by all that it was compiled from, so that none can be stale.

numba's own cache has an index of numbered files, which it writes first. If the second write fails, or two processes
write at once, the index points at other code. Here there is no index.

This takes three private names of numba: `Dispatcher._cache`, and `CompileResult._reduce` and `_rebuild`. Should any of
them change, kernels are compiled in each run, since numba's own cache is never turned on.
"""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from dslprice_engines.numerics.source_stamp import source_stamp

_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def keep_on_disk(dispatcher: Any, options: str) -> None:
    """Give a numba function a cache, if it can have one. `options` stands for how it is compiled."""
    with _dispensable():
        dispatcher._cache = _KernelCache(dispatcher.py_func, options, dispatcher._cache)


class _KernelCache:
    """One kernel's files: NAME.PYTHON.STAMP.VARIANT.kernel, with a variant for each signature and processor."""

    def __init__(self, function: Callable[..., Any], options: str, no_cache: Any) -> None:
        self._no_cache = no_cache
        self._function = function
        self._options = options
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        versions = (numba.__version__, llvmlite.__version__, np.__version__)
        self._stamp = _short_hash(source_stamp(function.__module__), source_stamp(__name__), versions)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        """numba's call before it compiles. `None` means that it must."""
        with _dispensable():
            from numba.core.compiler import CompileResult

            signature, context = arguments
            context.refresh()
            content = self._file(signature, context.codegen()).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, *arguments: Any) -> None:
        """numba's call after it has compiled."""
        with _dispensable():
            from numba.core.serialize import dumps

            signature, compiled = arguments
            if compiled.library.has_dynamic_globals:  # The code holds addresses that mean nothing in another process.
                return
            file = self._file(signature, compiled.codegen)
            payload = dumps(compiled._reduce())
            _write_whole(file, hashlib.sha256(payload).digest() + payload)
            for other in file.parent.glob(f"{self._name}.*{_SUFFIX}"):
                if not other.name.startswith(f"{self._name}.{self._stamp}."):
                    other.unlink(missing_ok=True)

    def _file(self, signature: tuple[Any, ...], codegen: Any) -> Path:
        function = self._function
        types = [(str(kind), getattr(kind, "fields", None)) for kind in signature]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        which = (function.__code__.co_firstlineno, pickle.dumps((enclosed, function.__defaults__)))
        variant = _short_hash(which, self._options, types, codegen.magic_tuple())
        return _folder(self._source.parent) / f"{self._name}.{self._stamp}.{variant}{_SUFFIX}"


@contextmanager
def _dispensable() -> Iterator[None]:
    """Whatever goes wrong with the cache costs only a compilation."""
    try:
        yield
    except Exception as error:
        logging.getLogger(__name__).debug("a kernel's cache is not used: %r", error)


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _write_whole(file: Path, content: bytes) -> None:
    partial = file.with_name(f"{os.urandom(8).hex()}.part")
    try:
        partial.write_bytes(content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _folder(sources: Path) -> Path:
    """The first that can be written: under `NUMBA_CACHE_DIR`, beside the sources, or in the user's cache."""
    subfolder = f"{sources.name}-{_short_hash(str(sources))}"
    folders = [Path(numba.config.CACHE_DIR, subfolder)] if numba.config.CACHE_DIR else []
    folders.append(sources / "__pycache__")
    # With no home "~" is left as it is, and code must never be loaded from under the current folder.
    homes = (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache"))
    folders += [Path(home, "dslprice", subfolder) for home in homes if os.path.isabs(home)][:1]
    for folder in folders:
        with _dispensable():
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    raise PermissionError("no folder for kernels can be written")
