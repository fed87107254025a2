"""Keep the garbage collector from walking a large book again and again."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLDS = (100_000, 50, 100)


@contextmanager
def rare_collection() -> Iterator[None]:
    """Collect rarely while many small objects are made that all stay alive. Cycles are still freed, only later."""
    thresholds = gc.get_threshold()
    if not 0 < thresholds[0] < _THRESHOLDS[0]:
        yield
        return
    gc.set_threshold(*_THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
