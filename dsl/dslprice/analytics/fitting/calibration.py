"""Fit a model to market quotes: first its forwards, and then its smile."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dslprice.analytics.fitting.local_volatility import fit_local_volatility
from dslprice.analytics.fitting.parametric import fit_parameters
from dslprice.analytics.fitting.parity import by_parity, forward_guess, forward_names
from dslprice.analytics.fitting.quotes import MarketQuotes
from dslprice.analytics.fitting.smile import Smile, smile_of
from dslprice.analytics.fitting.surface_errors import repriced
from dslprice.analytics.fitting.unknowns import Solution, Unknowns
from dslprice.analytics.fitting.vanillas import SmilePricer
from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import ParameterError
from dslprice.language.semantics.fits import DroppedQuote, Fit, FitError, FitRequest, FittedQuote
from dslprice.language.semantics.placeholders import holds_unknown
from dslprice.language.semantics.trade import write_model
from dslprice.models.local_vol import LocalVol
from dslprice.prose import counted, named_error
from dslprice.registry.loading import Registry

_USUAL_VOLATILITY = 0.2
_GUESSES = 9
_FEWEST_FOR_A_SURFACE = 3


def calibrate(request: FitRequest, quotes: MarketQuotes, registry: Registry) -> Fit:
    """The fitted model, with its errors and the quotes left out. Raises `FitError`."""
    try:
        with np.errstate(all="ignore"):
            return _calibrate(request, quotes, registry)
    except ParameterError as error:
        raise FitError(error.message, error.hint) from None
    except (ArithmeticError, ValueError) as error:
        raise FitError(f"the search broke down: {named_error(error)}", "check the model's other values") from None


def first_guess(request: FitRequest, quotes: MarketQuotes) -> Fit:
    """As `calibrate`, but it only counts the quotes, and leaves first guesses in the model. Raises `FitError`."""
    _, guesses = _values_and_guesses(request, quotes)
    text, found = write_model(request.model, guesses), _found(request, guesses)
    return Fit(request.model.name, text, found, warnings=quotes.warnings, file=quotes.file)


def _calibrate(request: FitRequest, quotes: MarketQuotes, registry: Registry) -> Fit:
    kind, of_forward = request.model, forward_names(request.model)
    values, guesses = _values_and_guesses(request, quotes)
    forward = Solution({name: value for name, value in values.items() if name in of_forward})
    if any(map(holds_unknown, forward.values.values())):
        forward = by_parity(kind, guesses | forward.values, quotes.options, registry)
    known = {name: value for name, value in forward.values.items() if name in of_forward}
    example = kind(**guesses | known)
    smile, dropped = smile_of(quotes.options, example, registry)
    dropped = sorted([*quotes.unread, *dropped])
    _check_count(len(smile.rows), dropped, request)
    if isinstance(example, LocalVol) and values["sigma"] is ...:
        options = smile.options
        model = fit_local_volatility(example, options.expiry, options.strike, smile.volatility, smile.weights)
        solution, fitted = Solution(values | known | {"sigma": model.sigma}), repriced(model, smile, registry)
    elif unknowns := Unknowns(kind, values | known):
        solution, fitted = fit_parameters(unknowns, example, smile, registry)
    else:
        solution = Solution(values | known)
        fitted = SmilePricer(smile.options, example, registry).checked_volatilities(example)
    return Fit(
        name=kind.name,
        model=write_model(kind, solution.values),
        parameters=_found(request, solution.values),
        standard_errors=forward.standard_errors | solution.standard_errors,
        points=_points(smile, fitted),
        dropped=tuple(dropped),
        warnings=(*quotes.warnings, *forward.warnings, *solution.warnings),
        notes=quotes.notes,
        file=quotes.file,
    )


def _values_and_guesses(request: FitRequest, quotes: MarketQuotes) -> tuple[dict[str, Any], dict[str, Any]]:
    """A value or a `?` for each parameter; and the same with a guess for each `?`, which together make a model."""
    kind = request.model
    flawed = [DroppedQuote(option.row, option.flaw) for option in quotes.options if option.flaw]
    _check_count(len(quotes.options) - len(flawed), [*quotes.unread, *flawed], request)
    values = {parameter.name: parameter.default for parameter in kind.parameters}
    values |= {kind.spot_name: quotes.spot} | dict(request.values)
    if values[kind.spot_name] is None:
        raise FitError("neither the model nor the quotes give the spot", f"add {kind.spot_name}=… to the model")
    unknowns = Unknowns(kind, values)
    starts = unknowns.starts(_USUAL_VOLATILITY, _GUESSES)
    for column, (parameter, _) in zip(starts.T, unknowns.slots, strict=True):
        if parameter.name in forward_names(kind):
            column[:] = forward_guess(parameter, quotes.options)
    for start in starts:
        try:
            return values, unknowns.filled(unknowns.numbers_in(unknowns.model_at(start)))
        except ParameterError as error:
            failure = FitError(error.message, error.hint)
        except Exception as error:
            failure = FitError(f"the model {kind.name} failed: {named_error(error)}")
    raise failure


def _check_count(count: int, dropped: Sequence[DroppedQuote], request: FitRequest) -> None:
    """Raise `FitError` if there are fewer quotes than numbers to find from them."""
    values = {parameter.name: None for parameter in request.model.parameters} | dict(request.values)
    slots = [p for p, _ in Unknowns(request.model, values).slots if p.name not in forward_names(request.model)]
    needed = _FEWEST_FOR_A_SURFACE if request.model is LocalVol and slots else max(len(slots), 1)
    if count < needed:
        first = dict(reversed([(reason, row) for row, reason in dropped]))
        reasons = Counter(reason for _, reason in dropped).most_common(3)
        why = "; ".join(f"{number} dropped from row {first[reason]} on: {reason}" for reason, number in reasons)
        message = f"too few quotes: {counted(count, 'quote')} can be used, and the fit needs at least {needed}"
        raise FitError(message, why or "give more quotes, or fewer '?'")


def _found(request: FitRequest, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that the request did not give in full."""
    given = {request.model.spot_name: ...} | dict(request.values)
    return {name: value for name, value in values.items() if holds_unknown(given.get(name))}


def _points(smile: Smile, fitted: Array) -> tuple[FittedQuote, ...]:
    columns = (smile.options.expiry, smile.options.strike, smile.volatility, fitted, smile.bid, smile.ask)
    rows: list[Any] = np.column_stack(columns).tolist()
    cells = ([None if math.isnan(cell) else cell for cell in row] for row in rows)
    return tuple(FittedQuote._make([row, *rest]) for row, rest in zip(smile.rows, cells, strict=True))
