"""What an engine answers."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from typing import Any, Literal

from attrs import field, frozen

from dslprice.models.assets import assets_of
from dslprice.models.model import Model

Kind = Literal["exact", "numerical", "statistical", "lower-bound", "upper-bound", "approximation"]
TWO_SIDED: frozenset[Kind] = frozenset({"exact", "numerical", "statistical"})
ONE_SIDED: frozenset[Kind] = frozenset({"lower-bound", "upper-bound"})
SAMPLED: frozenset[Kind] = ONE_SIDED | {"statistical"}
GREEKS = ("delta", "gamma", "vega", "theta", "rho")
PER_ASSET = GREEKS[:3]
"""On several assets these come for each, as `delta[1]`."""
GREEK_KINDS = (*GREEKS, "correlation")


def greeks_of(model: Model) -> tuple[str, ...]:
    """The names of a trade's Greeks under this model."""
    if (count := len(assets_of(model))) == 1:
        return GREEKS
    return (*(f"{name}[{number}]" for name in PER_ASSET for number in range(1, count + 1)), *GREEK_KINDS[3:])


def kind_of_greek(name: str) -> str:
    """A Greek's name without its asset's number."""
    return name.partition("[")[0]


def greeks_among(tables: Iterable[Iterable[str] | None]) -> list[str]:
    """The Greeks that any of these name, in the order in which they are reported."""
    names = {name for table in tables for name in table or () if kind_of_greek(name) in GREEK_KINDS}
    return sorted(names, key=lambda name: (GREEK_KINDS.index(kind_of_greek(name)), len(name), name))


@frozen
class BoundaryPoint:
    """Where a right is best used at time `t`: whole intervals of the spot, rising, with `None` for no upper end."""

    t: float
    stop: tuple[tuple[float, float | None], ...]
    errors: tuple[tuple[float, float], ...] | None = None
    """For each interval, bounds on the errors of its two ends, in units of the spot; `None` if the engine has none.

    An end at 0 or with no limit is no edge, and has 0. An end that the engine could not resolve has infinity.
    """
    chooser: Literal["holder", "issuer"] = "holder"
    state: str | None = None
    """The kept values for which it holds, such as "left=2". The points of one chooser and state stand together."""

    @property
    def is_plain(self) -> bool:
        """Whether it is the holder's, in a contract with one state."""
        return self.chooser == "holder" and self.state is None


@frozen
class Refinement:
    """One step of an engine's refinement, for `--convergence`."""

    size: str
    """Such as "200×80" or "65536 paths"."""
    price: float
    seconds: float
    """The time of this step alone."""
    fineness: float
    """Proportional to one over the step size, or to the number of paths: observed orders are measured against it."""
    error: float | None = None


@frozen
class Profile:
    """The solution against the spot at time `t`, for plots. `stop` is the stop amount, where there is one."""

    t: float
    spots: tuple[float, ...]
    values: tuple[float, ...]
    stop: tuple[float, ...] | None = None


@frozen(kw_only=True)
class CashFlow:
    """What the holder can expect on the date `t` or, if it has a `start`, in the period from that time to `t`.

    Expectations and chances are under the pricing measure. Each error is of the same kind as the price's.
    """

    t: float
    start: float | None = None
    payment: float
    """Net of costs, and not discounted."""
    payment_error: float
    present_value: float
    present_value_error: float
    ends: float
    """The chance that the contract ends then. Expiry takes all that is left."""
    ends_error: float
    date: datetime.date | None = None
    """Filled in by the caller, as is `start_date`: the nearest day, if the trade has dates."""
    start_date: datetime.date | None = None

    @classmethod
    def settled_today(cls, amount: float, error: float) -> CashFlow:
        """The one cash flow of a contract that pays this much today, and ends."""
        return cls(
            t=0.0,
            payment=amount,
            present_value=amount,
            ends=1.0,
            payment_error=error,
            present_value_error=error,
            ends_error=0.0,
        )


@frozen
class Estimate:
    """One engine's answer.

    | `kind` | what `error` means |
    | --- | --- |
    | exact | rounding, or a series' remainder |
    | numerical | a bound from refinement, covering the cut-off domain and the solver's stopping too |
    | statistical | three standard errors plus the time-step bias, with a floor for outcomes never sampled |
    | lower-bound | the true price is at least price − error, and at most `high` if that is given |
    | upper-bound | the true price is at most price + error, and at least `low` if that is given |
    | approximation | `None`, though `low` and `high` may be given together; one with only a boundary has no price |
    """

    kind: Kind
    price: float | None
    error: float | None = None
    details: dict[str, Any] = field(factory=dict)
    """Plain JSON values: grid sizes, iterations, paths."""
    notes: tuple[str, ...] = ()
    greeks: dict[str, float] | None = None
    """Per unit: vega per 1.00 of volatility, theta per year as time passes. Those left out are found by bumping."""
    greek_errors: dict[str, float] | None = None
    boundary: tuple[BoundaryPoint, ...] | None = None
    """Rising in `t`, from 0."""
    convergence: tuple[Refinement, ...] = ()
    profiles: tuple[Profile, ...] = ()
    engine: str = ""
    """Filled in by the caller, as are `seconds` and `family`."""
    seconds: float = 0.0
    family: str = field(default="", kw_only=True)
    cashflows: tuple[CashFlow, ...] | None = field(default=None, kw_only=True)
    """In the order of time. Their present values add up to `price`."""
    _high: float | None = field(default=None, kw_only=True, alias="high")
    _low: float | None = field(default=None, kw_only=True, alias="low")
    """Given as `high=` and `low=`: ends that `error` does not give, found by other means, with their errors added."""

    @property
    def low(self) -> float | None:
        """The true price is at least this, if it has such a bound."""
        if self.kind == "approximation":
            return None if self._high is None else self._low
        if self.kind == "upper-bound":
            return self._low
        return None if self.price is None or self.error is None else self.price - self.error

    @property
    def high(self) -> float | None:
        """The true price is at most this, if it has such a bound."""
        if self.kind == "approximation":
            return None if self._low is None else self._high
        if self.kind == "lower-bound":
            return self._high
        return None if self.price is None or self.error is None else self.price + self.error

    def meets(self, tol: float) -> bool:
        """Whether it has a two-sided bound within the tolerance."""
        return self.kind in TWO_SIDED and (self.error or 0.0) <= tol
