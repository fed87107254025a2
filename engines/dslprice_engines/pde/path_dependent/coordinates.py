"""Which of a trade's continuous state is divided out, and which is the grid's second axis. This loads no numpy."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from dslprice.plugin import Declined, HasBlackVolatility, Kept, Model, Path, Timeline, has_ability, homogeneity_of

StateVariable: TypeAlias = Kept | Path


class Coordinates(NamedTuple):
    """A grid holds the value against the spot and the `axis`, with the `numeraire` held at today's value."""

    axis: StateVariable | None
    numeraire: StateVariable | None = None
    degree: float = 0.0
    """The value grows as this power of the numeraire."""
    axis_is_price: bool = False
    """Whether the axis, like the spot, is measured against the numeraire."""


def name_of(variable: StateVariable) -> str:
    return variable.name if isinstance(variable, Kept) else variable.kind


def is_continuous(variable: StateVariable | None) -> bool:
    """Whether it is a statistic that is observed at every moment."""
    return type(variable) is Path and variable.times is None


def coordinates_of(timeline: Timeline, model: Model) -> Coordinates:
    """The coordinates for an enumerated timeline. Raises `Declined` if one axis is not enough."""
    variables: list[StateVariable] = [*timeline.kept, *timeline.statistics]
    is_free_of_scale = has_ability(model, HasBlackVolatility) and not model.cash_dividends()
    homogeneity = homogeneity_of(timeline)
    if homogeneity and is_free_of_scale and len(variables) <= 2 and sum(map(is_continuous, variables)) <= 1:
        # A numeraire that moves at every moment would carry another price along with it.
        prices = [homogeneity.numeraire, *(price for price in homogeneity.prices if isinstance(price, Path))]
        for numeraire in prices:
            axis = next((variable for variable in variables if variable != numeraire), None)
            if not (is_continuous(numeraire) and axis in homogeneity.prices):
                return Coordinates(axis, numeraire, homogeneity.degree, axis in homogeneity.prices)
    if len(variables) == 1:
        return Coordinates(variables[0])
    names = ", ".join(map(name_of, variables))
    reason = f"holds one continuous state beside the spot, and this has {len(variables)} ({names})"
    if homogeneity and not is_free_of_scale:
        reason += ", of which none divides out with cash dividends or a local volatility"
    raise Declined(f"{reason}; use mc")
