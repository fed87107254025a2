"""A fit as tables: its parameters with their standard errors, its errors by expiry, and the quotes that it left out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.values import DAYS_A_YEAR
from dslprice.prose import counted
from dslprice.reporting.summary.layout import Block, Column, Line, Table

_MOST_ROWS_NAMED = 5
_LONGEST_MODEL = 400
"""In characters. A surface is longer, and is no use on a screen."""


def summary(fit: Fit) -> Iterator[Block]:
    yield Line(f"{fit.name} fitted to {fit.file}", "title")
    if rows := list(_parameters(fit)):
        names, values, errors = zip(*rows, strict=True)
        numbers = [Column("value", values, "point"), Column("standard error", errors, "point")]
        yield from (Table([Column("parameter", names)], [numbers]), Line())
    expiries, counts, rmses, worsts = zip(*fit.expiries, (None, fit.quotes, fit.rmse, fit.worst), strict=True)
    errors_by_expiry = [
        Column("quotes", [f"{count:,}" for count in counts], "right"),
        Column("rmse", [f"{100 * rmse:.3f}" for rmse in rmses], "point"),
        Column("worst", [f"{100 * worst:.3f}" for worst in worsts], "point"),
    ]
    labels = ["all" if expiry is None else expiry_label(expiry) for expiry in expiries]
    yield Table([Column("expiry", labels)], [errors_by_expiry])
    yield Line("the errors are in points of implied volatility", "quiet", 1)
    yield from (Line(text, "quiet", 1) for text in (*_dropped(fit), *fit.notes))
    yield from (Line(f"warning: {warning}", "note", 1) for warning in fit.warnings)
    is_short = len(fit.model) <= _LONGEST_MODEL
    yield Line(fit.model if is_short else "--save-models FILE writes the model as text", "quiet", 1)


def expiry_label(expiry: float) -> str:
    """In days if they are whole, as they are for a date, and else in years."""
    days = expiry * DAYS_A_YEAR
    return f"{days:.0f}d" if abs(days - round(days)) < 1e-6 and expiry != round(expiry) else f"{expiry:.4g}y"


def _parameters(fit: Fit) -> Iterator[tuple[str, str, str]]:
    """Each fitted number's name, value and standard error."""
    for name, errors in fit.standard_errors.items():
        if not isinstance(errors, tuple):
            yield name, f"{fit.parameters[name]:.6g}", _error(errors)
            continue
        amounts = dict(fit.parameters[name])
        for time, error in errors:
            yield f"{name} at {expiry_label(time)}", f"{amounts[time]:.6g}", _error(error)


def _error(error: float) -> str:
    return f"{float(f'{error:.2g}'):g}"


def _dropped(fit: Fit) -> Iterator[str]:
    by_reason = defaultdict(list)
    for row, reason in fit.dropped:
        by_reason[reason].append(row)
    for reason, rows in by_reason.items():
        named = ", ".join(map(str, rows[:_MOST_ROWS_NAMED])) + (", …" if len(rows) > _MOST_ROWS_NAMED else "")
        yield f"{counted(len(rows), 'quote')} dropped: {reason} ({'rows' if len(rows) > 1 else 'row'} {named})"
