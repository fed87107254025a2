"""What the command was asked to do."""

from __future__ import annotations

import datetime
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any, NamedTuple

from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry

FORMATS = ("table", "json", "csv")
PICTURES = ("paths", "surface")
"""Those that are drawn only when they are named."""
MOST_PANELS = 6
"""The pictures in one plot."""

Pricer = Callable[[Sequence[Trade], Options], Sequence[Valuation]]
"""Values trades where the flags say: here, on several cores or on a cluster."""


class Invocation(NamedTuple):
    """The command's flags, checked."""

    registry: Registry
    mode: str
    options: Options
    form: str
    today: datetime.date
    files: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    output: str | None = None
    plot: str | None = None
    picture: str | None = None
    save_models: str | None = None
    decimal: str | None = None
    dates: str | None = None
    jobs: int = 1
    scheduler: str | None = None
    by: tuple[str, ...] = ()
    values: Mapping[str, str] | None = None
    """From `--set`."""

    @property
    def stream(self) -> IO[Any] | None:
        """Where results go; `None` for a file."""
        return sys.stdout if self.output is None else None
