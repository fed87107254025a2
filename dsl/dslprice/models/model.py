"""What every model of the spot has: today's spot, rates, and parameters that Greeks can move."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, cast

import attrs

from dslprice.contracts.arrays import V, Values
from dslprice.contracts.parameters import Parameter
from dslprice.contracts.terms import Term
from dslprice.models import curves
from dslprice.models.black import exp
from dslprice.models.surfaces import AnySurface, surface_at

if TYPE_CHECKING:
    from typing import Self

SPOT = Parameter("S", "the spot", aliases=("S0", "spot"), positive=True)
RATE = Parameter("r", "the interest rate", aliases=("rate",), required=True)
YIELD = Parameter("D", "the dividend yield", aliases=("q",), default=0.0)
RATE_CURVE = attrs.evolve(RATE, type="curve")
YIELD_CURVE = attrs.evolve(YIELD, type="curve")
ODD_VOLATILITY = 3.0
"""From here up a volatility is more likely a percentage without its sign."""
ODD_RATE = 1.0
"""So is a rate or a yield of this size."""
_NO_TERMS: frozenset[Term] = frozenset()
_CURVES = frozenset({Term.CURVES})


def rate_notes(**rates: curves.Quotes) -> tuple[str, ...]:
    """Remarks on those of the rates, by name, that look like percentages without their sign."""
    return tuple(
        f"{name}={value:g} is {value * 100:g}% a year; write {name}={value:g}% if that is what you mean"
        for name, value in rates.items()
        if not isinstance(value, tuple) and abs(value) >= ODD_RATE
    )


@attrs.frozen
class Model:
    """A frozen attrs class with one field for each of its `parameters`, under the same name.

    The parameters' limits are checked before a model is built. Check anything else in `__attrs_post_init__`, and
    raise `ParameterError`.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]]
    volatility: ClassVar[str | None] = None
    """The parameter that vega moves, if there is one."""
    spot_name: ClassVar[str] = SPOT.name
    """The parameter that gives `S`."""

    S: float
    r: curves.Quotes
    D: curves.Quotes

    def terms(self) -> frozenset[Term]:
        """What this market holds beyond constant parameters."""
        terms = _CURVES if isinstance(self.r, tuple) or isinstance(self.D, tuple) else _NO_TERMS
        return terms | {Term.DIVIDENDS} if self.cash_dividends() else terms

    def cash_dividends(self) -> tuple[tuple[float, float], ...]:
        """(time, cash) by rising time. On each date the spot drops by the cash, but not below 0."""
        return ()

    def breaks(self) -> list[float]:
        """The rising times above 0 at which a forward rate or volatility changes."""
        return curves.knots(self.r, self.D)

    def forward_rates(self, time: float) -> tuple[float, float]:
        """The forward r and D that hold from `time` to the next break."""
        return curves.forward_at(self.r, time), curves.forward_at(self.D, time)

    def notes(self) -> tuple[str, ...]:
        """Remarks for the user on values that are allowed but odd."""
        return rate_notes(r=self.r, D=self.D)

    def plausible_values(self, name: str) -> tuple[float, ...]:
        """Rising values of a parameter among which to seek its `?`; none leaves the range to its type and limits."""
        return ()

    def discount(self, start: V, end: V) -> V:
        """The value at `start` of 1 paid at `end`."""
        return cast(V, exp(-curves.integral(self.r, start, end)))

    def growth(self, start: V, end: V) -> V:
        """The factor by which the spot is expected to grow, cash dividends aside."""
        interest: Values = curves.integral(self.r, start, end)
        dividends: Values = curves.integral(self.D, start, end)
        return cast(V, exp(interest - dividends))

    def shifted(self, name: str, amount: float) -> Self:
        """This model with a parameter moved; every quote of a curve moves alike."""
        value = getattr(self, name)
        moved: Any = tuple((t, q + amount) for t, q in value) if isinstance(value, tuple) else value + amount
        return attrs.evolve(self, **{name: moved})

    def volatility_level(self) -> float | None:
        """The least volatility that vega moves, so that a bump can stay within it; `None` if there is no vega.

        For a surface it is the volatility at today's spot.
        """
        if self.volatility is None:
            return None
        value = getattr(self, self.volatility)
        if isinstance(value, AnySurface):
            return float(surface_at(value, self.S, 0.0))
        return min(quote for _, quote in value) if isinstance(value, tuple) else value

    def with_volatility_shift(self, amount: float) -> Self:
        """This model with its volatility moved: the shift against which vega is measured."""
        if self.volatility is None:
            raise TypeError(f"{self.name} names no volatility")
        return self.shifted(self.volatility, amount)
