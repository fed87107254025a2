"""What is simulated, whatever the time grid: a contract's timeline, its dates, and the process of the spot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import attrs
import numpy as np

from dslprice.plugin import (
    Array,
    Assets,
    AssetSpot,
    Binary,
    Contract,
    Declined,
    Expr,
    Function,
    If,
    Kept,
    Model,
    Number,
    OptionValue,
    Path,
    Rule,
    S,
    State,
    Term,
    Timeline,
    Trigger,
    Values,
    level_at,
    timeline_of,
    variables,
)
from dslprice_engines.common.option_values import OptionValues
from dslprice_engines.common.schedule import Schedule
from dslprice_engines.montecarlo.error_budget import FIGURE_STEP_BIAS
from dslprice_engines.montecarlo.processes.base import Process
from dslprice_engines.montecarlo.processes.selection import process_of
from dslprice_engines.montecarlo.regressors import Coordinate, Regressors, is_positive
from dslprice_engines.montecarlo.timelines import timeline_for_choices, with_sides_swapped
from dslprice_engines.montecarlo.vm.tracer import X, as_values, maximum, minimum

LIVE = 0
"""The regime that leads to no other. Exercise is fitted for it alone, which elsewhere still leaves a lower bound."""

_LEAST_RATIO, _GREATEST_RATIO = 1e-100, 1e100
_NEGATIVE_LEVEL_RATIO = 1e-200
ZERO_SPOT_RATIO = 1e-150
"""Levels and spots as ratios to today's spot, held where their logs are finite. In this order, a spot of 0 meets a
level of 0 but no lower one."""
LOG_ZERO_SPOT = math.log(ZERO_SPOT_RATIO)
_MOST_WORK_FACTOR = 8
_FURTHEST_LEVEL = 1e50
"""Of a figure whose bridge is in no log."""


@attrs.frozen
class Problem:
    """A trade as Monte Carlo sees it. Its expiry is finite and above 0."""

    timeline: Timeline
    terms: frozenset[Term]
    schedule: Schedule
    process: Process
    options: OptionValues
    plain_timeline: Timeline
    """With every kept value as such. `timeline` may have turned some into regimes."""
    regressors: Regressors | None
    """For choices on several assets."""
    coordinates: dict[Path, Coordinate]
    """For choices: those of the statistics of figures."""
    drift_powers: tuple[float, ...] = ()
    """The powers of the spot that importance sampling aims at."""

    @classmethod
    def of(cls, contract: Contract, model: Model) -> Problem:
        timeline = plain = timeline_of(contract)
        if plain.kept and contract.has_right_to_stop:
            timeline = timeline_for_choices(contract, plain)
        process = process_of(model, contract.expiry)
        options = OptionValues(process.assets[0].model, contract.expiry)
        spots = [asset.model.S for asset in process.assets]
        regressors = Regressors(plain, process) if len(spots) > 1 and contract.has_right_to_stop else None
        figures = {path: path.underlying for path in plain.statistics if path.underlying != S}
        watched = [*figures.values(), *(rule.trigger.underlying for rule in plain.barriers if rule.trigger)]
        if not options.is_exact and any(type(node) is OptionValue for figure in watched for node in figure.walk()):
            raise Declined("can follow the path of call(K) or put(K) only where Black's formula gives it")
        coordinates = {path: Coordinate.of(figure, model, contract.expiry, spots) for path, figure in figures.items()}
        schedule = Schedule(timeline, model)
        return cls(timeline, contract.terms, schedule, process, options, plain, regressors, coordinates)

    def for_issuer(self) -> Problem:
        """The issuer's position, whose value is minus the holder's. In it the issuer's rights are the holder's."""
        timeline, plain = with_sides_swapped(self.timeline), with_sides_swapped(self.plain_timeline)
        return attrs.evolve(self, timeline=timeline, plain_timeline=plain)

    def under(self, model: Model) -> Problem:
        """The same problem under a bumped model."""
        process = self.process.under(model)
        return attrs.evolve(self, process=process, options=self.options.under(process.assets[0].model))

    @property
    def model(self) -> Model:
        return self.process.model

    @property
    def expiry(self) -> float:
        return self.timeline.expiry

    @cached_property
    def spot_names(self) -> Sequence[Expr]:
        """How the rules read each asset's spot."""
        count = len(self.process.assets)
        return [AssetSpot(asset) for asset in range(count)] if count > 1 else [S]

    @cached_property
    def spots(self) -> dict[Expr, float]:
        """Today's, by name."""
        return {name: asset.model.S for name, asset in zip(self.spot_names, self.process.assets, strict=True)}

    @cached_property
    def watches_figures(self) -> bool:
        """Whether a continuous barrier or extreme is on other than the one spot."""
        watched = [path.underlying for path in self.timeline.statistics if path.times is None and not path.is_average]
        watched += [rule.trigger.underlying for rule in self.timeline.barriers if rule.trigger]
        return any(underlying != S for underlying in watched)

    @property
    def has_one_spot(self) -> bool:
        """Whether amounts are functions of `S`, which can be searched along that one axis."""
        return type(self.model) is not Assets

    @property
    def step_bias(self) -> float:
        """The bias to allow for, as a multiple of the change under steps twice as long."""
        return max(self.process.step_bias, FIGURE_STEP_BIAS if self.watches_figures else 0.0)

    @property
    def work_factor(self) -> int:
        """By which the default limits on work grow with the number of assets."""
        return min(len(self.spots), _MOST_WORK_FACTOR)

    def log_growths(self, start: float, end: float) -> list[float]:
        """Of each asset's forward."""
        return [math.log(asset.model.growth(start, end)) for asset in self.process.assets]

    def level(self, trigger: Trigger, times: Values) -> Values:
        return level_at(trigger.level, State(self.model, self.expiry, self.model.S, times))

    def levels(self, trigger: Trigger, times: Array) -> Array:
        """A barrier's level at these times, held above 0 and finite."""
        return np.asarray(self.held(self.level(trigger, times) + np.zeros(times.shape)))

    def log_levels(self, trigger: Trigger, times: Array) -> Array:
        """The log of a barrier's level at these times over today's spot, held finite."""
        return np.asarray(self.log_ratio(self.level(trigger, times) + np.zeros(times.shape)))

    def asset_of(self, underlying: Expr) -> int | None:
        """The place of the asset whose spot it is. `None` for any other figure."""
        if len(self.spots) > 1:
            return underlying.index if type(underlying) is AssetSpot else None
        return 0 if underlying == S else None

    def log_base(self, underlying: Expr) -> float | None:
        """What its log is taken over: today's spot, or 1 for a figure. `None` for a figure that may be negative."""
        return self.spots.get(underlying) or (1.0 if is_positive(underlying) else None)

    def held(self, level: X, underlying: Expr = S) -> X:
        """The level, held finite and, where it has a log, above 0."""
        if (spot := self.log_base(underlying)) is None:
            return minimum(maximum(level, -_FURTHEST_LEVEL), _FURTHEST_LEVEL)
        return minimum(maximum(level, _LEAST_RATIO * spot), _GREATEST_RATIO * spot)

    def log_ratio(self, level: X, underlying: Expr = S) -> X:
        """The log of a level over its `log_base`, held finite. With no base, the level stands for itself."""
        if (spot := self.log_base(underlying)) is None:
            return self.held(level, underlying)
        ratio = as_values(self.held(level, underlying) / spot)
        return cast(X, np.log(np.where(as_values(level) < 0, _NEGATIVE_LEVEL_RATIO, ratio)))

    @cached_property
    def rights(self) -> list[Rule]:
        """Those on dates, and those at any time."""
        return [rule for rule in self.timeline.rules() if rule.is_right]

    @cached_property
    def is_plain_stopping(self) -> bool:
        """Whether the only choice is the holder's to stop, on one asset, with no conditions and no kept values."""
        is_plain = all(right.chooser == "holder" and right.condition is None for right in self.rights)
        return is_plain and not self.plain_timeline.kept and len(self.timeline.rights) < 2 and len(self.spots) == 1

    @cached_property
    def kept_prices(self) -> frozenset[Kept]:
        """The kept values that always hold a price of the asset, as a fixing or a strike that is reset does."""
        if not self.has_one_spot:
            return frozenset()
        positive = {name for name in self.timeline.kept if name.value is None or name.value > 0}
        changes = (change for rule in self.plain_timeline.rules() for change in rule.changes)
        return frozenset(positive - {name for name, value in changes if not _is_price(value, name)})

    @cached_property
    def draws_touches(self) -> bool:
        """Whether a path must know which barriers it has met, since its kept values depend on that or move them.

        So must one that watches figures, whose touches do not exclude each other as those above and below a spot do.
        """
        if self.watches_figures and self.timeline.barriers:
            return True
        return bool(self.timeline.kept) and any(
            rule.target is not None or (rule.trigger and "kept" in variables(rule.trigger.level))
            for rule in self.timeline.barriers
        )

    @cached_property
    def most_touches(self) -> int:
        """In one step: each barrier after which the contract goes on, and then one that ends it."""
        barriers = self.timeline.barriers
        going_on = {rule.clause for rule in barriers if rule.target is not None}
        return len(going_on) + any(rule.target is None for rule in barriers)

    def needs_common_time(self, amount: Expr) -> bool:
        """Whether the amount can be evaluated only at a time that is the same on all paths."""
        has_curves = Term.CURVES in self.model.terms()
        if any(type(node) is OptionValue for node in amount.walk()) and (has_curves or not self.options.is_exact):
            return True
        return has_curves and bool(variables(amount) & {"r", "D", "sigma"})

    def most_payments(self, rule: Rule) -> float:
        """How many times over the rule's amount can fall due on one path."""
        if rule.target is None:
            return 1.0
        return len(self.timeline.schedules[rule]) if rule in self.timeline.schedules else self._most_uses(rule)

    def _most_uses(self, rule: Rule) -> float:
        """Of an `anytime` rule: an amount per year falls due for the whole life."""
        return self.expiry if rule in self.timeline.flows else 1.0

    def constants(self) -> list[float]:
        """The positive numbers in the amounts and the changes, rising. Strikes are among them."""
        values = (value for rule in self.timeline.rules() for value in (rule.amount, *dict(rule.changes).values()))
        nodes = (node for value in values for node in value.walk())
        return sorted({node.value for node in nodes if type(node) is Number and node.value > 0})


def _is_price(value: Expr, name: Kept) -> bool:
    """Whether it is the spot, a statistic or the kept value itself, or a choice among multiples of those."""
    if type(value) is If:
        return _is_price(value.then, name) and _is_price(value.otherwise, name)
    if type(value) is Function and value.name in ("max", "min"):
        return all(_is_price(argument, name) for argument in value.arguments)
    if type(value) is Binary and value.operator == "*":
        return all(part == S or (type(part) is Number and part.value > 0) for part in value.children)
    return value in (S, name) or type(value) is Path
