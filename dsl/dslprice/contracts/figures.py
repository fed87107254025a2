"""Clauses on a figure other than the spot, such as the worst of several performances or the value of a basket."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import attrs

from dslprice.contracts.clauses import (
    ANY_SPOT,
    Clause,
    Triggered,
    bare,
    condition_of,
    only_if,
    rewritten_clause,
)
from dslprice.contracts.expressions import (
    Binary,
    Expr,
    Fixing,
    Function,
    Number,
    OptionValue,
    Path,
    PathOf,
    S,
    all_of,
)
from dslprice.contracts.notation import write_expr
from dslprice.contracts.parameters import ParameterError


def watching(figure: Expr, clause: Triggered, condition: Expr | None = None) -> Clause:
    """The clause with its trigger on the figure. A multiple of the one spot gives a plain trigger again."""
    underlying, level = unscaled(figure, clause.level)
    if underlying == S:
        return only_if(condition, attrs.evolve(clause, level=level))
    met = Binary(">=" if clause.direction > 0 else "<=", figure, clause.level)
    return only_if(all_of([met, condition]), attrs.evolve(clause, direction=ANY_SPOT[0], level=ANY_SPOT[1]))


def statistic_of(figure: Expr, path: Path) -> Expr:
    """The same statistic of the figure's path. That of a multiple of the one spot is a multiple of the spot's."""
    underlying, unit = unscaled(figure, Number(1.0))
    if underlying != S or type(unit) is not Number:
        return PathOf(**attrs.asdict(path, recurse=False), figure=figure)
    plain = attrs.evolve(path, so_far=path.so_far and path.so_far * unit.value)
    return plain if unit.value == 1 else plain / unit


def on_figure(figure: Expr, clause: Clause) -> Clause:
    """A clause that was written for the spot, with the figure in the spot's place. Raises `ParameterError`."""

    def replaced(node: Expr) -> Expr:
        if figure != S and type(node) in (OptionValue, Fixing):
            raise ParameterError(f"{write_expr(node)} has a meaning for one spot only, not for {write_expr(figure)}")
        return figure if node == S else statistic_of(figure, node) if type(node) is Path else node

    clause = rewritten_clause(clause, replaced)
    inner, condition = bare(clause), condition_of(clause)
    has_trigger = isinstance(inner, Triggered) and (condition is None or (inner.direction, inner.level) != ANY_SPOT)
    return watching(figure, cast(Triggered, inner), condition) if has_trigger else clause


def separate_levels(underlying: Expr, direction: int, level: Expr) -> Iterator[tuple[Expr, Expr]]:
    """A trigger as simpler ones, any of which meets it: the worst of several is below a level when one of them is."""
    underlying, level = unscaled(underlying, level)
    if type(underlying) is Function and underlying.name == ("max" if direction > 0 else "min"):
        for part in underlying.arguments:
            yield from separate_levels(part, direction, level)
    else:
        yield underlying, level


def unscaled(figure: Expr, level: Expr) -> tuple[Expr, Expr]:
    """The figure without its constant factors above 0, and the level that then stands for this one."""
    match figure:
        case Binary("/", inner, Number(divisor)) if divisor > 0:
            return unscaled(inner, Number(level.value * divisor) if type(level) is Number else level * divisor)
        case Binary("*", inner, Number(factor)) | Binary("*", Number(factor), inner) if factor > 0:
            return unscaled(inner, Number(level.value / factor) if type(level) is Number else level / factor)
    return figure, level
