"""What a contract remembers, and what happens when: the outline that `--explain` sets beside its clauses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple

from dslprice.contracts.clauses import Starts, bare
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import ZERO
from dslprice.contracts.notation import write_clause, write_expr
from dslprice.language.semantics.trade import Trade
from dslprice.models.assets import assets_of
from dslprice.models.model import Model
from dslprice.timeline.enumeration import TooManyRegimes, enumerated_timeline
from dslprice.timeline.kept_values import discrete_values, values_that_matter
from dslprice.timeline.times import with_settled_times


class Remembered(NamedTuple):
    """A kept value, a fixing or a statistic of the path. Only a kept value has a `value`: today's."""

    name: str
    value: float | None
    kind: Literal["constant", "unused", "discrete", "continuous"]


class Stage(NamedTuple):
    """The rules, in order, that apply on each of some dates; with no dates, at every moment."""

    times: list[float]
    rules: tuple[str, ...]


class Outline(NamedTuple):
    """A contract's state and its timeline."""

    state: list[Remembered]
    states: int | None
    """How many combinations the discrete values and any knock-in can reach; `None` if they cannot be listed."""
    timeline: list[Stage]


def outline_of(trade: Trade) -> Outline:
    contract, model = with_settled_times(trade.contract, trade.model)
    try:
        states = len(enumerated_timeline(contract).regimes)
    except TooManyRegimes:
        states = None
    alike: dict[tuple[str, ...], list[float]] = defaultdict(list)
    for time, rules in sorted(_rules_by_date(contract, model).items()):
        alike[tuple(rules)].append(time)
    anytime = tuple(write_clause(c, contract.expiry, with_time=False) for c in contract.clauses if c.when == "anytime")
    stages = [Stage([], anytime), *(Stage(times, rules) for rules, times in alike.items())]
    return Outline(list(_state(trade, contract)), states, [stage for stage in stages if stage.rules])


def _state(trade: Trade, contract: Contract) -> Iterator[Remembered]:
    changing = {kept.name for kept in contract.kept}
    yield from (Remembered(name, value, "constant") for name, value in trade.kept.items() if name not in changing)
    needed, discrete = values_that_matter(contract), discrete_values(contract)
    for kept in contract.kept:
        if kept in needed:
            yield Remembered(kept.name, kept.value, "discrete" if kept in discrete else "continuous")
        else:
            yield Remembered(kept.name, kept.value, "unused")
    yield from (Remembered(write_expr(fixing), None, "continuous") for fixing in contract.fixings)
    yield from (Remembered(write_expr(path, contract.expiry), None, "continuous") for path in contract.paths)


def _rules_by_date(contract: Contract, model: Model) -> dict[float, list[str]]:
    """All that happens on each date, in the order that `Contract` lays down."""
    expiry = contract.expiry
    rules: dict[float, list[str]] = defaultdict(list)
    for time in {time for asset in assets_of(model) for time, _ in asset.cash_dividends() if time <= expiry}:
        rules[time].append("a dividend falls")
    observed = (time for path in contract.paths for time in path.times or ())
    for time in {*observed, *(fixing.time for fixing in contract.fixings)}:
        rules[time].append("a fixing is taken")
    written = {id(clause): write_clause(clause, expiry, with_time=False) for clause in contract.clauses}
    for event in contract.events:
        rules[event.time] += [written[id(clause)] for clause in event.clauses]
    rebate = next((clause.amount for clause in contract.clauses if type(bare(clause)) is Starts), ZERO)
    if rebate != ZERO:
        rules[expiry].append(f"pays {write_expr(rebate, expiry)} if it has not started")
    return rules
