"""Cash dividends, for any model that has them."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.models.model import Model

if TYPE_CHECKING:
    from typing import Self

Dividends: TypeAlias = tuple[tuple[float, float], ...]
"""(time, cash) with rising times above 0."""

DIVIDENDS = Parameter("dividends", "cash dividends by time", "amounts", default=(), minimum=0)


def after_today(_model: Model, _field: object, dividends: Dividends) -> None:
    """The validator of a `dividends` field."""
    if dividends and dividends[0][0] <= 0:
        hint = "leave it out, and give the spot after it"
        raise ParameterError("a dividend must fall after today", DIVIDENDS.name, hint)


@attrs.frozen
class WithDividends(Model):
    """A base class of models whose spot drops by cash amounts on dates. List `DIVIDENDS` among the parameters."""

    dividends: Dividends = attrs.field(default=(), kw_only=True, validator=after_today)
    """Those past a contract's expiry do not touch it."""

    def cash_dividends(self) -> Dividends:
        return self.dividends

    def with_dividends_until(self, expiry: float) -> Self:
        """This model without the dividends that are nil or fall after the expiry."""
        due = tuple((time, cash) for time, cash in self.dividends if time <= expiry and cash)
        return self if len(due) == len(self.dividends) else attrs.evolve(self, dividends=due)
