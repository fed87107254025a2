"""A checked trade with its sweeps, which can be sized before any of its points is built."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from typing import Any

from attrs import field, frozen

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language.semantics.conversion import NUMBER_TYPES
from dslprice.language.semantics.trade import MODEL, Trade
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.language.semantics.values import PerAsset, Spots
from dslprice.language.syntax.tree import Mistake, Node, TradeNode
from dslprice.timeline.times import count_dates

MISTAKES_A_SWEEP = 3


@frozen
class Given:
    """A parameter with the place where it was written, and its converted values: several for a sweep."""

    parameter: Parameter
    node: Node
    values: list[Any]
    swept: bool
    in_model: bool


@frozen
class Sweep:
    """Every combination of a statement's values. A trade that sweeps nothing is one point."""

    node: TradeNode
    builder: TradeBuilder
    given: list[Given]
    fields: dict[str, Any]
    """Further fields of each `Trade`."""
    label: str | None = None
    """What the model is called, if it is one of several."""
    points: int = field(init=False)

    @points.default
    def _count_points(self) -> int:
        return math.prod([len(given.values) for given in self.given])

    def swept_before_model(self) -> list[Given]:
        """The sweeps that are written before `on`."""
        return [given for given in self.given if given.swept and given.node.start < self.node.model.start]

    def dates(self) -> int:
        """The dates that all the points hold, judged by the first valid one and by that of the greatest values."""
        greatest = [max(given.values) if given.swept else given.values[0] for given in self.given]
        samples = [*islice(self.trades([]), 1), *self._trades_at([greatest], [])]
        return self.points * max(map(self.dates_in, samples), default=0)

    def dates_in(self, trade: Trade) -> int:
        """How many dates the clauses and path statistics of one point hold."""
        if self.builder.definition is None and all(given.parameter.type in NUMBER_TYPES for given in self.given):
            return 0  # No schedule was given. This spares most trades a walk through their clauses.
        values = (each for _, value in trade.arguments for each in (value if type(value) is PerAsset else [value]))
        return count_dates(trade.contract) + sum(len(value) for value in values if type(value) is Spots)

    def trades(self, mistakes: list[Mistake]) -> Iterator[Trade]:
        """The trade at each point. One that fails goes to `mistakes`, and leaves the others standing."""
        return self._trades_at(product(*[given.values for given in self.given]), mistakes)

    def _trades_at(self, points: Iterable[Sequence[Any]], mistakes: list[Mistake]) -> Iterator[Trade]:
        reported: set[str] = set()
        for values in points:
            own: dict[str, Any] = {}
            market: dict[str, Any] = {}
            swept = []
            for given, value in zip(self.given, values, strict=True):
                (market if given.in_model else own)[given.parameter.name] = value
                if given.swept:
                    swept.append((given.parameter.name, value))
            if self.label is not None:
                swept.insert(len(self.swept_before_model()), (MODEL, self.label))
            try:
                yield self.builder.trade(own, market, sweep=tuple(swept), **self.fields)
            except ParameterError as error:
                if len(reported) < MISTAKES_A_SWEEP and error.message not in reported:
                    reported.add(error.message)
                    mistakes.append(Mistake(self._culprit(error), error.message, error.hint))

    def _culprit(self, error: ParameterError) -> Node:
        """The argument that the error names; failing that its word, the model, or all the words."""
        node, builder = self.node, self.builder
        for given in self.given:
            if given.parameter.name == error.parameter:
                return given.node
        for atom, name in zip(node.words, builder.names, strict=True):
            if name == error.parameter:
                return atom
        if error.parameter and builder.in_model(error.parameter) and not builder.on_trade(error.parameter):
            return node.model
        return Node(node.words[0].start, node.words[-1].end)


@frozen
class ModelSweep:
    """`on [a, b]`: the same statement under each of several models, as one sweep."""

    node: TradeNode
    sweeps: list[Sweep]

    @property
    def points(self) -> int:
        return sum(sweep.points for sweep in self.sweeps)

    def dates(self) -> int:
        """See `Sweep.dates`."""
        return sum(sweep.dates() for sweep in self.sweeps)

    def trades(self, mistakes: list[Mistake]) -> list[Trade]:
        """The trade at each point. As in any sweep, what is written first changes slowest."""
        failures: list[Mistake] = []
        trades = [trade for sweep in self.sweeps for trade in sweep.trades(failures)]
        mistakes += distinct(failures)
        earlier = self.sweeps[0].swept_before_model()
        ranks = [{value: rank for rank, value in enumerate(given.values)} for given in earlier]
        return sorted(trades, key=lambda trade: [rank[x] for rank, (_, x) in zip(ranks, trade.sweep, strict=False)])


def distinct(mistakes: list[Mistake]) -> list[Mistake]:
    """The mistakes without repeats: one in a trade's own words or values is found under each of its models."""
    return list({(mistake.node, mistake.message): mistake for mistake in mistakes}.values())
