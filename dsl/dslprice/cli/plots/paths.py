"""Simulated paths of the spot, with the contract's barriers and where each path first meets one."""

from __future__ import annotations

import math
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from dslprice.cli.plots.canvas import Panel, legend_below, mark_terms
from dslprice.cli.terminal import Failure, notices
from dslprice.contracts.arrays import Array
from dslprice.contracts.expressions import S
from dslprice.contracts.parameters import NotFinite
from dslprice.language.semantics.trade import Trade
from dslprice.models.assets import Assets
from dslprice.models.model import Model
from dslprice.models.spellings import standard_form
from dslprice.prose import named_error
from dslprice.registry.engine import Declined
from dslprice.registry.loading import Registry
from dslprice.reporting.summary import naming
from dslprice.timeline.evaluation import State, level_at
from dslprice.timeline.lowering import timeline_of
from dslprice.timeline.rules import Rule, Timeline
from dslprice.timeline.times import with_settled_times

_PATHS = 12
_STEPS = 500
_PERPETUAL_YEARS = 10.0
_BARRIER_COLOUR = "black"
_COLOURS = {"ends": "C3", "starts": "C2", "changes": "C1", None: "C0"}


class Barrier(NamedTuple):
    """A rule's level at each of the paths' times. It is NaN while it is not watched."""

    rule: Rule
    levels: Array
    is_dated: bool

    @property
    def effect(self) -> str:
        return "ends" if self.rule.target is None else "starts" if self.rule.target != self.rule.regime else "changes"


def panel(trade: Trade, seed: int, registry: Registry) -> Panel:
    """Raises `Failure` if no engine can draw the model's paths."""
    contract, model = with_settled_times(trade.contract, standard_form(trade.model))
    if contract.expiry == 0:
        raise Failure("a trade that expires today has no paths")
    if type(model) is Assets:
        raise Failure("paths are drawn for one asset only")
    timeline = timeline_of(contract)
    horizon = _PERPETUAL_YEARS if contract.expiry == math.inf else contract.expiry
    dates = [*timeline.dated, *(time for time, _ in model.cash_dividends())]
    times = np.unique([*np.linspace(0, horizon, _STEPS + 1), *(date for date in dates if date < horizon)])
    spots = _simulated(model, times, seed, registry)
    return Panel(naming.title(trade), partial(_paths, trade, timeline, times, spots, _barriers(timeline, model, times)))


def _simulated(model: Model, times: Array, seed: int, registry: Registry) -> Array:
    reason = f"no engine simulates {model.name}"
    for engine in registry.engines.values():
        try:
            with notices():
                if (spots := engine.sample_paths(model, times.tolist(), _PATHS, seed)) is not None:
                    return spots
        except Exception as error:
            reason = str(error) if isinstance(error, Declined) else f"{engine.name} failed: {named_error(error)}"
    raise Failure(f"cannot plot paths: {reason}")


def _barriers(timeline: Timeline, model: Model, times: Array) -> list[Barrier]:
    """The levels of the spot that end or change the contract. One that another rule moves is left out."""
    found = []
    for rule in timeline.rules():
        trigger = rule.trigger
        changes_state = rule.target != rule.regime or rule.changes
        moved = {kept for other in timeline.rules() if other is not rule for kept, _ in other.changes}
        if trigger and trigger.underlying == S and changes_state and moved.isdisjoint(trigger.level.walk()):
            dates = timeline.schedules.get(rule)
            watched = np.isin(times, times if dates is None else dates)
            levels = np.full(times.shape, np.nan)
            try:
                levels[watched] = level_at(trigger.level, State(model, timeline.expiry, model.S, times[watched]))
            except NotFinite as error:
                raise Failure(f"cannot plot paths: {error}") from None
            found.append(Barrier(rule, np.where((levels > 0) & (levels < math.inf), levels, np.nan), dates is not None))
    return found


def touches(path: Array, barriers: list[Barrier], regime: int) -> list[tuple[int, str]]:
    """The steps at which a path first meets each barrier that applies to it, and what the contract then does.

    A barrier with a further condition is not followed, and nor is a touch between two steps.
    """
    found: list[tuple[int, str]] = []
    waiting = [barrier for barrier in barriers if barrier.rule.condition is None]
    while True:
        start = found[-1][0] if found else 0
        first = {}
        for place, (rule, levels, _) in enumerate(waiting):
            assert rule.trigger is not None
            met = np.flatnonzero(rule.trigger.direction * (path - levels)[start:] >= 0)
            if rule.regime == regime and met.size:
                first[place] = start + int(met[0])
        if not first:
            return found
        place = min(first, key=first.__getitem__)
        barrier = waiting.pop(place)
        found.append((first[place], barrier.effect))
        if barrier.rule.target is None:
            return found
        regime = barrier.rule.target


def _paths(
    trade: Trade, timeline: Timeline, times: Array, spots: Array, barriers: list[Barrier], place: SubFigure
) -> None:
    axes = place.subplots()
    counts: Counter[str | None] = Counter()
    for path in spots.T:
        events = touches(path, barriers, timeline.initial)
        _path(axes, times, path, events)
        counts.update({effect for _, effect in events} or [None])
    for effect in _COLOURS:
        if count := counts[effect]:
            said = f"the contract {effect}" if effect else "no barrier is met" if barriers else None
            label = f"{said}: {count} of {_PATHS} paths" if said else f"{_PATHS} paths"
            axes.plot([], [], "o" if effect else "-", color=_COLOURS[effect], label=label)
    for index, (_, levels, is_dated) in enumerate(barriers):
        style = "_" if is_dated else "-"
        axes.plot(times, levels, style, color=_BARRIER_COLOUR, ms=12, zorder=6, label=None if index else "barrier")
    mark_terms(axes, trade)
    axes.set(xlim=(0, 1.01 * times[-1]), xlabel="t, in years from today", ylabel="spot")
    legend_below(axes)


def _path(axes: Axes, times: Array, path: Array, events: list[tuple[int, str]]) -> None:
    """One path, which changes colour at each event, and fades once the contract has ended."""
    ends = [*(step for step, _ in events), len(times)]
    for (start, effect), end in zip([(0, None), *events], ends, strict=True):
        colour, alpha = ("grey", 0.25) if effect == "ends" else (_COLOURS[effect], 0.8)
        axes.plot(times[start : end + 1], path[start : end + 1], color=colour, alpha=alpha, linewidth=0.8)
        if effect:
            axes.plot(times[start], path[start], "o", color=_COLOURS[effect], markersize=6, zorder=5)
