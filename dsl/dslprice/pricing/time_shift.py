"""The same trade a little later, with the spot where it is: what theta compares today's price with."""

from __future__ import annotations

import math
from typing import Any

import attrs

from dslprice.contracts.clauses import Ends, Starts
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, Number, Path, Variable
from dslprice.models import curves
from dslprice.models.model import Model


def first_date(contract: Contract, model: Model) -> float:
    """The first time at which anything is due or changes. A trade can be aged by less than this."""
    times = [contract.expiry, *(event.time for event in contract.events[:1])]
    times += [(path.times or (path.start or math.inf,))[0] for path in contract.paths]
    times += [value[0][0] for p in model.parameters if isinstance(value := getattr(model, p.name), tuple) and value]
    return min(times)


def aged(contract: Contract, model: Model, years: float) -> tuple[Contract, Model]:
    clauses = []
    for clause in contract.clauses:
        changes: dict[str, Any] = {"amount": _aged(clause.amount, contract, model.S, years)}
        if isinstance(clause, Ends | Starts):
            changes["level"] = _aged(clause.level, contract, model.S, years)
        if isinstance(clause.when, tuple):
            changes["when"] = tuple(time - years for time in clause.when)
        clauses.append(attrs.evolve(clause, **changes))
    moved: dict[str, Any] = {}
    for parameter in model.parameters:
        value = getattr(model, parameter.name)
        if parameter.type == "amounts" and value:
            moved[parameter.name] = tuple((time - years, amount) for time, amount in value)
        elif parameter.type == "curve" and isinstance(value, tuple):
            moved[parameter.name] = _aged_quotes(value, years, 2 if parameter.name == model.volatility else 1)
    return Contract(contract.expiry - years, tuple(clauses)), attrs.evolve(model, **moved)


def _aged_quotes(quotes: tuple[tuple[float, float], ...], years: float, power: int) -> curves.Quotes:
    """Quotes that keep every forward where it is in the calendar."""
    means = [(time - years, curves.integral(quotes, years, time, power) / (time - years)) for time, _ in quotes]
    return tuple((time, mean if power == 1 else math.sqrt(abs(mean))) for time, mean in means)


def _aged(expr: Expr, contract: Contract, spot: float, years: float) -> Expr:
    if isinstance(expr, Variable):
        return {"t": expr + years, "T": Number(contract.expiry)}.get(expr.name, expr)
    if isinstance(expr, Path):
        return _aged_path(expr, spot, years)
    changes: dict[str, Any] = {}
    for field in attrs.fields(type(expr)):  # type: ignore[arg-type]
        value = getattr(expr, field.name)
        if isinstance(value, Expr):
            changes[field.name] = _aged(value, contract, spot, years)
        elif isinstance(value, tuple):
            changes[field.name] = tuple(_aged(child, contract, spot, years) for child in value)
    return attrs.evolve(expr, **changes)  # type: ignore[misc]


def _aged_path(path: Path, spot: float, years: float) -> Path:
    if path.times is not None:
        return attrs.evolve(path, times=tuple(time - years for time in path.times))
    if path.start or path.kind in ("maximum", "minimum"):
        return attrs.evolve(path, start=max(path.start - years, 0.0))
    share, past = years / (years + path.weight), path.so_far or spot
    so_far = share * spot + (1 - share) * past if path.kind == "average" else spot**share * past ** (1 - share)
    return attrs.evolve(path, so_far=so_far, weight=path.weight + years)
