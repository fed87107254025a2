"""Where amounts on two assets are not smooth: on levels of one spot, and on curves that run across the mesh.

A kink or a jump lies where a *switch* changes sign. Each switch is taken apart into smooth ones, so that
`min(S[1], S[2]) >= 70` gives the two levels S[1] = 70 and S[2] = 70, and the curve S[1] = S[2].
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial, reduce
from itertools import product
from typing import NamedTuple

import attrs

from dslprice.plugin import AssetSpot, Declined, Expr, Function, If, Number, Rule, S, apply, as_number, rewritten
from dslprice_engines.common.kinks import SAME_SPOT, find_kinks, switches
from dslprice_engines.pde.common.features import FeatureSearch, narrow_width
from dslprice_engines.pde.common.inherited_kinks import anytime_kinks, inherited_kinks
from dslprice_engines.pde.common.problem import changes_with_time
from dslprice_engines.pde.two_factor.assets.problem import AXES, Problem

_MOST_SWITCHES = 100
_SECTIONS = (-1.37, 0.11, 1.43)
"""Amounts are examined along lines at these deviations of the other asset, uneven so as to miss round levels."""


class Switch(NamedTuple):
    """An expression without a kink, at whose zeros an amount may have one."""

    expr: Expr
    compares: bool
    """It is a comparison's, so the amount may jump."""


class Kinks(NamedTuple):
    """The places at which some amounts may have a kink or a jump."""

    levels: tuple[set[float], set[float]]
    """By axis, those of one spot."""
    curves: set[Switch]
    """Those that read both spots."""


class Inherited(NamedTuple):
    """The kinks and jumps of obstacles that the value keeps throughout a period, because someone stops on them."""

    levels: tuple[set[float], set[float]]
    """By axis, those that stand still on a level of one spot, and so can have nodes."""
    has_others: bool


class Features:
    """The kinks of one trade within a domain, which gives each asset's least and greatest x."""

    def __init__(self, problem: Problem, domain: Sequence[tuple[float, float]]) -> None:
        self._problem = problem
        self._searches = [
            FeatureSearch((asset.spot * math.exp(low), asset.spot * math.exp(high)), narrow_width(asset.deviation))
            for asset, (low, high) in zip(problem.assets, domain, strict=True)
        ]
        self.has_narrow_range = False
        """Whether some amount that has been examined may jump twice within a cell or so."""
        self._kinks: dict[tuple[Expr, float | None], Kinks] = {}
        self._inherited: dict[tuple[Expr, str | None, tuple[float, ...] | None], Inherited] = {}

    def of(self, rules: Iterable[Rule], time: float) -> Kinks:
        """The kinks that these rules leave when they are applied at a time."""
        found = Kinks((set(), set()), set())
        for expr in map(self._problem.on_axes, {expr for rule in rules for expr in _read_by(rule)}):
            if (key := (expr, time if changes_with_time(expr) else None)) not in self._kinks:
                self._kinks[key] = self._find(expr, time)
            for axis in AXES:
                found.levels[axis].update(self._kinks[key].levels[axis])
            found.curves.update(self._kinks[key].curves)
        return found

    def inherited(self, obstacle: Rule, times: tuple[float, ...]) -> Inherited:
        """Those of an obstacle's kinks, at some times of a period, on which its chooser stops."""
        is_timed = changes_with_time(self._problem.on_axes(obstacle.amount))
        if (key := (obstacle.amount, obstacle.chooser, times if is_timed else None)) not in self._inherited:
            self._inherited[key] = self._find_inherited(obstacle, times if is_timed else times[:1])
        return self._inherited[key]

    def _find(self, expr: Expr, time: float) -> Kinks:
        """Narrow features that quadrature within a cell would miss are declined."""
        found = Kinks((set(), set()), set())
        state_at = partial(self._problem.state, time)
        is_narrow = any(self._searches[axis].of(section, state_at) for axis, section in self._sections(expr))
        for switch in _smooth_switches(expr):
            axes = {node.index for node in switch.expr.walk() if type(node) is AssetSpot}
            if len(axes) == 1:
                (axis,) = axes
                found.levels[axis].update(self._roots(_section(switch.expr, axis, 0.0), axis, time))
            elif axes:
                found.curves.add(switch)
                roots = ((axis, self._roots(section, axis, time)) for axis, section in self._sections(switch.expr))
                is_narrow = is_narrow or any(self._searches[axis].close_kinks(spots) for axis, spots in roots)
        if len(jumps := [switch.expr for switch in _smooth_switches(expr) if switch.compares]) > 1:
            for axis, section in self._sections(reduce(operator.add, (apply("abs", jump) for jump in jumps))):
                kinks = find_kinks(section, state_at, *self._searches[axis].span)
                self.has_narrow_range |= bool(self._searches[axis].close_kinks(kink.spot for kink in kinks))
        if is_narrow:
            raise Declined("an amount has a narrow step or peak, which a grid on two assets could miss; use mc")
        return found

    def _find_inherited(self, obstacle: Rule, times: Sequence[float]) -> Inherited:
        by_time = [self.of([obstacle], time).levels for time in times]
        still = [set.intersection(*(levels[axis] for levels in by_time)) for axis in AXES]
        levels: tuple[set[float], set[float]] = (set(), set())
        has_others = False
        for time, (axis, section) in product(
            times, self._sections(self._problem.on_axes(obstacle.amount), beside=still)
        ):
            rule, search = attrs.evolve(obstacle, amount=section), self._searches[axis]
            state_at = partial(self._problem.state, time)
            kinks = anytime_kinks(rule, state_at, search.span)
            for kink in inherited_kinks(rule, kinks, state_at):
                on = {level for level in still[axis] if math.isclose(level, kink.spot, rel_tol=100 * SAME_SPOT)}
                levels[axis].update(on)
                has_others = has_others or not on
                if kink.jump and not on:
                    raise Declined("an `anytime` right has a jump that lies on no line of the mesh; use mc")
        return Inherited(levels, has_others)

    def _roots(self, switch: Expr, axis: int, time: float) -> list[float]:
        """Those of a switch in S, which stands for one asset's spot."""
        kinks = find_kinks(apply("abs", switch), partial(self._problem.state, time), *self._searches[axis].span)
        return [kink.spot for kink in kinks]

    def _sections(self, expr: Expr, beside: Sequence[Iterable[float]] = ((), ())) -> Iterator[tuple[int, Expr]]:
        """The expression along lines of each axis: at likely spots of the other, and `beside` some of its levels."""
        for axis, other, levels in zip(AXES, reversed(self._problem.assets), reversed(beside), strict=True):
            middle = 0.5 * sum(other.forward_range)
            spots = [other.spot * math.exp(middle + z * other.deviation) for z in _SECTIONS]
            spots += [level * math.exp(side * _SECTIONS[1] * other.deviation) for level in levels for side in (-1, 1)]
            yield from ((axis, _section(expr, axis, spot)) for spot in spots)


def _section(expr: Expr, axis: int, other_spot: float) -> Expr:
    """The expression with S for the spot of one axis, and the other held."""
    held = Number(other_spot)
    return rewritten(expr, lambda node: (S if node.index == axis else held) if type(node) is AssetSpot else node)


def _read_by(rule: Rule) -> Iterator[Expr]:
    """Expressions whose kinks are the rule's."""
    yield rule.amount
    if rule.condition:
        yield as_number(rule.condition)
    if rule.trigger:
        yield apply("abs", rule.trigger.underlying - rule.trigger.level)


@lru_cache(maxsize=256)
def _smooth_switches(expr: Expr) -> frozenset[Switch]:
    """One of them is 0 wherever the expression has a kink or a jump."""
    pending, found = set(switches(expr)), set()
    while pending:
        switch, compares = pending.pop()
        if choice := next(filter(_branches, switch.walk()), None):
            pending |= {(rewritten(switch, partial(_swapped, choice, one)), compares) for one in _branches(choice)}
        else:
            found.add(Switch(switch, compares))
        if len(found) > _MOST_SWITCHES:
            raise Declined("the amounts have more kinks than a grid on two assets can follow; use mc")
    return frozenset(found)


def _branches(node: Expr) -> Sequence[Expr]:
    """The expressions among which a node chooses, if it does."""
    if type(node) is If:
        return node.then, node.otherwise
    if type(node) is Function and node.name in ("max", "min", "abs"):
        return (node.arguments[0], -node.arguments[0]) if node.name == "abs" else node.arguments
    return ()


def _swapped(old: Expr, new: Expr, node: Expr) -> Expr:
    return new if node == old else node
