"""The word protocol: how a word of the language reduces to clauses."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from enum import IntEnum
from itertools import pairwise
from typing import Any, cast

from attrs import define, field, frozen

from dslprice.contracts.clauses import Clause
from dslprice.contracts.expressions import AssetSpot, Expr, S
from dslprice.contracts.notation import even_dates
from dslprice.contracts.parameters import Parameter, ParameterError, time_resolution
from dslprice.models.assets import assets_of
from dslprice.models.model import Model
from dslprice.timeline.evaluation import State, evaluate


class Stage(IntEnum):
    """Words apply in this order, however they are written. So a date's clauses run barrier, right to stop, cost."""

    FIGURE = 0
    """Call `Draft.put_on`: best-of, basket."""
    UNDERLYING = 1
    """Replace `Draft.underlying`: asian, lookback."""
    STRIKE = 2
    """Set `Draft.strike`: floating."""
    SIDE = 3
    """Say what the contract pays, in `Draft.payoff` or in clauses: call, put. Every trade has such a word."""
    DIGITAL = 4
    """Replace `Draft.payoff` outright, before any word has built on it: digital."""
    PAYOFF = 5
    """Build on `Draft.payoff`, as a cap would."""
    BARRIER = 6
    STOP = 7
    COST = 8


@define
class Draft:
    """A contract in the making. When every word has had its turn, `payoff` is paid at expiry after the `clauses`."""

    words: frozenset[str]
    expiry: float
    spot: float
    underlying: Expr = S
    """What is compared with the strike."""
    strike: Expr | None = None
    side: int = 0
    payoff: Expr | None = None
    clauses: list[Clause] = field(factory=list)
    notes: list[str] = field(factory=list)
    model: Model | None = None
    """For what is worked out once, at issue. The clauses themselves must not depend on it."""
    kept: dict[str, float] = field(factory=dict)
    """The contract's kept values by name, those that never change among them."""
    figure: Expr = S
    """What takes the place of `S` in the clauses, once every word has had its turn."""
    spots: tuple[float, ...] = ()
    """Each asset's spot at issue. `spot` is the figure's value at these."""

    @property
    def asset_spots(self) -> tuple[Expr, ...]:
        """The spot of each asset, as an expression."""
        return tuple(map(AssetSpot, range(len(self.spots)))) if len(self.spots) > 1 else (S,)

    def put_on(self, figure: Expr) -> None:
        """Let a figure of the `asset_spots` stand for the spot. Later words go on writing `S`."""
        self.figure = figure
        self.spot = self._figure_at(self.spots)

    def _figure_at(self, spots: tuple[float, ...]) -> float:
        return float(evaluate(self.figure, State(cast(Model, self.model), self.expiry, spots[0], 0.0, spots=spots)))

    @property
    def spot_today(self) -> float:
        """Today's spot, for remarks. On a trade under way, `spot` is the one at issue."""
        if self.model is None:
            return self.spot
        return self.model.S if self.figure is S else self._figure_at(tuple(asset.S for asset in assets_of(self.model)))

    def dates(self, schedule: int | tuple[float, ...], parameter: str, start: float = 0.0) -> tuple[float, ...]:
        """A schedule as times within the contract's life. A count gives the ends of equal steps from `start`."""
        if self.expiry == float("inf"):
            raise ParameterError("a contract with no expiry cannot have dates", parameter)
        resolution = time_resolution(self.expiry)
        if isinstance(schedule, int):
            if schedule > 1 and self.expiry > 0 and self.expiry - start <= schedule * resolution:
                raise ParameterError(f"{schedule} dates do not fit between {start:.6g} and expiry", parameter)
            return even_dates(schedule, start, self.expiry) if self.expiry > 0 else (0.0,)[:schedule]
        if schedule and schedule[-1] > self.expiry + resolution:
            raise ParameterError(f"the date {schedule[-1]:.6g} is after expiry, T={self.expiry:.6g}", parameter)
        if schedule and schedule[0] < start - resolution:
            raise ParameterError(f"the date {schedule[0]:.6g} is before the start, {start:.6g}", parameter)
        for earlier, later in pairwise(schedule):
            if abs(later - earlier) <= 2 * resolution:
                raise ParameterError(f"the time {later:.6g} is repeated in {parameter}", parameter, "give it once")
        return tuple(self.expiry if time >= self.expiry - resolution else max(time, start) for time in schedule)

    def fixings(self, schedule: Any, parameter: str, start: float = 0.0) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """A schedule or (time, weight) pairs, as times within the contract's life and their weights."""
        if isinstance(schedule, tuple) and schedule and isinstance(schedule[0], tuple):
            times, weights = zip(*schedule, strict=True)
            return self.dates(times, parameter, start), weights
        times = self.dates(schedule, parameter, start)
        # At an expiry of today a count's dates all coincide, and the one fixing stands for them all.
        return times, (schedule / len(times) if isinstance(schedule, int) and times else 1.0,) * len(times)


@frozen
class Word:
    """A word of the language. `reduce` changes the draft, and raises `ParameterError` if the words make no sense."""

    name: str
    doc: str
    stage: Stage
    reduce: Callable[[Draft, Mapping[str, Any]], None]
    """Receives the values of all the trade's parameters, with defaults, by first name. Absent ones are `None`."""
    parameters: tuple[Parameter, ...] = ()
    aliases: tuple[str, ...] = ()
    group: str | None = None
    """A trade takes at most one word of a group."""
    takes_expiry: bool = True
    """False for a word that makes the contract perpetual."""
