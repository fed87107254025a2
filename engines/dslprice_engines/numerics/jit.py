"""The one way in which kernels are compiled: lazily, cached on disk, and without the interpreter lock."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from dslprice_engines.numerics.kernel_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would also assume that there are no NaNs or infinities.
_FLAGS = frozenset({"contract", "arcp", "nsz"})


def kernel(function: F) -> F:
    """Compile a function of numbers and arrays on its first call."""
    return _compiled(function, _FLAGS)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, which lets reductions vectorise.

    Call it from Python only. Inside another kernel it would exist twice, optimised apart, and the digits would depend
    on whether the process had compiled it or read it from the cache.
    """
    return _compiled(function, _FLAGS | {"reassoc"})


def inlined(function: F) -> F:
    """A small function that LLVM always inlines into kernels, so that their loops can vectorise."""
    return _compiled(function, _FLAGS, forceinline=True)


def _compiled(function: Callable[..., Any], flags: frozenset[str], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    dispatcher = numba.njit(fastmath=set(flags), **options)(function)
    keep_on_disk(dispatcher, repr((sorted(flags), options)))
    return dispatcher


class _CompileNotice(event.Listener):
    """Tell the `dslprice` logger, once, that a slow first run is under way."""

    told = False

    def on_start(self, _: event.Event) -> None:
        if not self.told:
            self.told = True
            logging.getLogger("dslprice").info("compiling numerical kernels; later runs reuse them")

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
