"""Answer the language's requests for fits: read the quotes, and fit each model once."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

from attrs import define, field

from dslprice.analytics.fitting.quotes import MarketQuotes
from dslprice.inputs.reading import book_reader
from dslprice.language.diagnostics import InputError
from dslprice.language.files import read_bytes, version_of
from dslprice.language.semantics.fits import Fit, FitError, FitRequest
from dslprice.language.semantics.scope import Scope
from dslprice.registry.loading import Registry

Calibrator = Callable[[FitRequest, MarketQuotes, Registry], Fit]


def calibrate_here(request: FitRequest, quotes: MarketQuotes, registry: Registry) -> Fit:
    """Fit in this process. The code that does it, and numpy, are loaded only now."""
    from dslprice.analytics.fitting.calibration import calibrate

    return calibrate(request, quotes, registry)


@define
class Fitter:
    """What a scope calls for `fitted to`. It remembers each answer, a failure too, until the file changes.

    `decimal`, `dates` and `values` are as for a book. `source` is records or a frame to take in the file's place.
    """

    registry: Registry
    decimal: str | None = None
    dates: str | None = None
    values: Mapping[str, Any] | None = None
    calibrate: Calibrator = calibrate_here
    source: Any = None
    _answers: dict[tuple[Any, ...], Fit | FitError] = field(factory=dict, init=False)

    def __call__(self, request: FitRequest, scope: Scope) -> Fit:
        """Raises `FitError`."""
        key = (request, scope.today, version_of(request.file))
        if key not in self._answers:
            try:
                self._answers[key] = self.calibrate(request, self._quotes(request.file, scope), self.registry)
            except FitError as error:
                self._answers[key] = error
            except InputError as error:
                first = error.diagnostics[0]
                self._answers[key] = FitError(first.message, first.hint)
        if isinstance(answer := self._answers[key], FitError):
            raise answer
        return answer

    def _quotes(self, path: str, scope: Scope) -> MarketQuotes:
        """Raises `InputError`."""
        from dslprice.inputs.books.records import frame_table, records_table

        books = book_reader(self.registry, scope, self.decimal, self.dates, self.values)
        if self.source is not None:
            return books.quotes((frame_table if hasattr(self.source, "itertuples") else records_table)(self.source))
        return books.quotes(books.table(read_bytes(os.path.abspath(path)), path))
