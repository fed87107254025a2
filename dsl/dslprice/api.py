"""The Python calls: `price`, `price_arrays`, `fit`, `parse` and `load`."""

from __future__ import annotations

import datetime
import math
import operator
import os
from collections.abc import Iterable, Mapping
from typing import Any

from dslprice.arrays.report import ArrayReport
from dslprice.inputs.fitter import Fitter
from dslprice.inputs.histories import Histories
from dslprice.inputs.reading import SUFFIXES, book_reader, read_input
from dslprice.language.diagnostics import InputError
from dslprice.language.files import refused
from dslprice.language.parsed import ParsedInput
from dslprice.language.reader import engine_choices, read
from dslprice.language.semantics.calendars import find_market
from dslprice.language.semantics.fit_requests import parser_fitting_last
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.values import from_python
from dslprice.parallel.dispatch import value_all
from dslprice.pricing.options import Options
from dslprice.registry.loading import Registry, default_registry
from dslprice.reporting.report import Report, report_of

_TEXT = "<text>"
_ONLY_BOOKS = "values= is for a book: a Path, records or a frame; a text takes names=, and load takes values= too"


class Trades(list[Trade]):
    """A file's trades, with its fits and the remarks on it as a whole, which `price` hands on to its report."""

    notes: tuple[str, ...] = ()
    fits: tuple[Fit, ...] = ()


def _trades(parsed: ParsedInput) -> Trades:
    """Raises `InputError` if the input had any mistake."""
    if parsed.diagnostics:
        raise InputError(parsed.diagnostics)
    trades = Trades(parsed.trades)
    trades.notes, trades.fits = tuple(parsed.notes), tuple(parsed.fits)
    return trades


def parse(
    text: str,
    *,
    names: Mapping[str, Any] | None = None,
    today: datetime.date | str | None = None,
    calendar: str | None = None,
    registry: Registry | None = None,
) -> list[Trade]:
    """The trades in a text, one for each sweep point. Wrong input raises `InputError`, with every mistake's place.

    `names` binds names as `let` does: to numbers, dates, lists, or mappings of amounts by time. Dates count from
    `today`, by default the system's date, until the text sets its own. `calendar` is as that statement.
    """
    registry = registry or default_registry()
    return _trades(read(text, _TEXT, registry, _scope(names, today, calendar, Fitter(registry))))


def load(
    path: str | os.PathLike[str],
    *,
    names: Mapping[str, Any] | None = None,
    today: datetime.date | str | None = None,
    calendar: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    values: Mapping[str, Any] | None = None,
    registry: Registry | None = None,
) -> Trades:
    """The trades of a contract file or a book, as a list with `notes`. Wrong input raises `InputError`.

    `decimal` ("point" or "comma") and `dates` ("dmy" or "mdy") settle what a book's own cells leave open.
    `values`, such as `{"r": 0.04, "sigma": "?"}`, stand in every row of a book, over any column of its own.
    """
    registry = registry or default_registry()
    scope = _scope(names, today, calendar, Fitter(registry, decimal, dates, values))
    return _trades(read_input(os.fsdecode(path), registry, scope, decimal=decimal, dates=dates, values=values))


def fit(
    text: str,
    quotes: str | os.PathLike[str] | Iterable[Any],
    *,
    names: Mapping[str, Any] | None = None,
    today: datetime.date | str | None = None,
    calendar: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    values: Mapping[str, Any] | None = None,
    registry: Registry | None = None,
) -> Fit:
    """Fit the `?` in a model to quotes: a file's path, records or a pandas frame. Any failure raises `InputError`.

    The text is a model, such as "GBM(S=100, r=4%, sigma=?)", or ends with one. The keywords are those of `load`.
    """
    registry = registry or default_registry()
    fitter = Fitter(registry, decimal, dates, values)
    if isinstance(quotes, str | os.PathLike):
        file = os.fsdecode(quotes)
    elif _is_frame(quotes):
        file, fitter.source = "<frame>", quotes
    else:
        file, fitter.source = "<records>", list(quotes)
        if not all(isinstance(record, Mapping) for record in fitter.source):
            raise TypeError("quotes are a file's path, records (mappings) or a frame")
    parsed = read(text, _TEXT, registry, _scope(names, today, calendar, fitter), parser_fitting_last(text, file))
    if not (fits := _trades(parsed).fits):
        raise refused(_TEXT, "this text holds no model", "give one such as GBM(S=100, r=4%, sigma=?)")
    return fits[-1]


def price(
    trades: str | os.PathLike[str] | Trade | Mapping[str, Any] | Iterable[Any],
    engines: str | Iterable[str] | None = None,
    tol: float | None = None,
    *,
    jobs: int = 1,
    scheduler: Any = None,
    seed: int = 0,
    greeks: bool = False,
    boundary: bool = False,
    convergence: bool = False,
    cashflows: bool = False,
    names: Mapping[str, Any] | None = None,
    today: datetime.date | str | None = None,
    calendar: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    values: Mapping[str, Any] | None = None,
    registry: Registry | None = None,
) -> Report:
    """Price a text, parsed trades, a file given as a `Path`, records or a pandas frame.

    A wrong text raises `InputError`, as does a file or a book that cannot be read at all. A bad line or row of one
    that can goes to the report's `errors`, and the others are priced. So does a fit that fails, with its trades.

    `engines` is "auto", "all" or names with settings, and overrides `using`. `jobs` is a number of cores, and
    `scheduler` a Dask `Client` or a scheduler's address; a cluster that cannot do the work raises `ClusterError`.
    `values` stand in every row of a book, over any column of its own.
    """
    registry = registry or default_registry()
    _check_effort(tol, jobs, "; a Dask Client goes in scheduler=")
    if not hasattr(seed, "__index__") or seed < 0:
        raise ValueError(f"seed must be a whole number from 0 up, not {seed!r}")
    extras = (greeks, boundary, convergence)
    options = Options(engine_choices(engines, registry), tol, operator.index(seed), *extras, cashflows=cashflows)
    scope = _scope(names, today, calendar, Fitter(registry, decimal, dates, values))
    if values and isinstance(trades, Trade):
        raise ValueError(_ONLY_BOOKS)
    if isinstance(trades, str):
        if trades.lower().endswith(SUFFIXES) and not {"=", "#", "\n"} & set(trades):
            message = "this is a file's name, but a text is never opened as a file"
            raise refused(_TEXT, message, "give a pathlib.Path")
        parsed = read(trades, _TEXT, registry, scope)
        if values and not (parsed.fits or parsed.failed_fits):
            raise ValueError(_ONLY_BOOKS)
        if parsed.diagnostics and not (parsed.trades and {*parsed.diagnostics} == {*parsed.failed_fits}):
            raise InputError(parsed.diagnostics)
    elif isinstance(trades, Trade):
        parsed = ParsedInput([trades])
    else:
        parsed = _read(trades, registry, scope, decimal, dates, values)
        if not parsed.trades and any(diagnostic.place.column is None for diagnostic in parsed.diagnostics):
            raise InputError(parsed.diagnostics)
    valuations = value_all(parsed.trades, options, registry, operator.index(jobs), scheduler)
    return report_of(valuations, parsed, getattr(trades, "index", None) if _is_frame(trades) else None)


def price_arrays(
    text: str,
    columns: Any,
    *,
    engines: str | Iterable[str] | None = None,
    tol: float | None = None,
    greeks: bool = False,
    jobs: int = 1,
    registry: Registry | None = None,
) -> ArrayReport:
    """Price one trade's text with its names bound to arrays, which broadcast as in numpy.

    `columns` is a mapping of names to arrays, lists, series or single values, or else a data frame. A wrong text raises
    `InputError`. A bad row gets NaN, and its reason in the result's `problems`. The keywords are those of `price`.
    """
    from dslprice.arrays.valuing import value_arrays

    if not isinstance(text, str):
        raise TypeError(f"price_arrays takes the text of a trade first, not {type(text).__name__}")
    registry = registry or default_registry()
    _check_effort(tol, jobs)
    options = Options(engine_choices(engines, registry), tol, greeks=greeks)
    return value_arrays(text, columns, options, registry, operator.index(jobs))


def _check_effort(tol: float | None, jobs: int, hint: str = "") -> None:
    if tol is not None and not 0 < tol < math.inf:
        raise ValueError(f"tol must be a number above 0, not {tol}")
    if not hasattr(jobs, "__index__") or jobs < 1:
        raise ValueError(f"jobs must be a whole number from 1 up, not {jobs!r}{hint}")


def _is_frame(source: Any) -> bool:
    return hasattr(source, "itertuples")


def _read(
    source: Any,
    registry: Registry,
    scope: Scope,
    decimal: str | None,
    dates: str | None,
    values: Mapping[str, Any] | None,
) -> ParsedInput:
    """The trades of a file, a frame, records or a list of trades."""
    if isinstance(source, os.PathLike):
        return read_input(os.fsdecode(source), registry, scope, decimal=decimal, dates=dates, values=values)
    if _is_frame(source):
        return book_reader(registry, scope, decimal, dates, values).frame(source)
    if not isinstance(source, Iterable):
        raise TypeError(f"price takes a text, trades, a Path, records or a frame, not {type(source).__name__}")
    items: list[Any] = [source] if isinstance(source, Mapping) else list(source)
    if all(isinstance(item, Trade) for item in items):
        if values and items:
            raise ValueError(_ONLY_BOOKS)
        read_earlier = source if isinstance(source, Trades) else Trades()
        return ParsedInput(items, notes=list(read_earlier.notes), fits=list(read_earlier.fits))
    if not all(isinstance(item, Mapping) for item in items):
        kinds = ", ".join(sorted({type(item).__name__ for item in items}))
        raise TypeError(f"a list to price holds either trades or records (mappings), not {kinds}")
    return book_reader(registry, scope, decimal, dates, values).records(items)


def _scope(
    names: Mapping[str, Any] | None, today: datetime.date | str | None, calendar: str | None, fitter: Fitter
) -> Scope:
    scope = Scope({name: from_python(value) for name, value in (names or {}).items()}, fitter=fitter)
    scope.read_history = Histories(fitter.decimal, fitter.dates)
    if isinstance(today, datetime.date):
        scope.today = from_python(today)
    elif today is not None:
        scope.today = datetime.date.fromisoformat(today)
    if calendar is not None:
        scope.market = find_market(calendar)
    return scope
