"""What continuously watched barriers make of the value: the Dirichlet condition on one, and the value past it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dslprice.plugin import Array, AtState, Expr, Kept, Mask, Number, Rule, Trigger, Values, applied, roll_back
from dslprice_engines.common.kinks import on_level
from dslprice_engines.pde.common.problem import GridProblem
from dslprice_engines.pde.common.routes import targets

ValuesIn = Callable[[int, Array], Array]
"""(a regime, spots) → its values there. They need be right only between that regime's barriers."""

ON_BARRIER = 1e-12
"""A mesh's end that is short of a level by this share meets it."""
_SAME_RATIO = 1e-14
"""Rescaled spots that differ by less than this share are one."""


def with_barriers(problem: GridProblem[Any], time: Values, inside: ValuesIn, regime: int, spots: Array) -> Array:
    """A regime's value, also at spots that are past a barrier."""
    barriers = problem.timeline.regimes[regime].barriers
    if not barriers:
        return inside(regime, spots)
    nodes = _AtBarriers(problem, time, spots, spots, slack=0.0)
    if not any(map(nodes.meets_somewhere, barriers)):
        return inside(regime, spots)
    rules = applied(problem.routes.at_any_time([regime], with_rights=False), nodes)
    changed = partial(rescaled, problem, inside, spots)
    return np.asarray(roll_back(rules, regime, lambda reached: inside(reached, spots), value_after_changes=changed))


def rescaled(
    problem: GridProblem[Any], values_in: ValuesIn, spots: Array, regime: int, changed: Mapping[Kept, Values]
) -> Array:
    """A regime's value once the numeraire has `changed`, from its values for today's numeraire."""
    assert problem.numeraire is not None
    factor = changed[problem.numeraire.kept] / problem.numeraire.today
    equivalent = spots / factor
    if np.ptp(equivalent) <= _SAME_RATIO * equivalent.flat[0]:  # A reset reads the grid at one spot only.
        equivalent = equivalent[..., :1]
    return np.asarray(factor**problem.numeraire.degree * values_in(regime, equivalent))


def value_on_barrier(
    problem: GridProblem[Any],
    times: Values,
    inside: ValuesIn,
    regime: int,
    direction: int,
    spots: Array,
    *,
    variances: Array | None = None,
) -> Values:
    """The Dirichlet values at the end of a regime's mesh, which is at `spots` at these times. Arrays broadcast.

    `inside` is asked only for earlier regimes. A contract that enters one where it ends at once has no moment in which
    to be stopped. The end counts as on the barrier even while that is far outside the domain, and the end short of it.
    """
    own = problem.barriers[regime][direction]
    rules = [*own, *problem.routes.at_any_time(targets(own), with_rights=False)]
    end = _AtBarriers(problem, times, spots, spots, ON_BARRIER, variances)
    if len(rules) > 1:
        level = problem.barrier(regime, direction, times)
        end = end._replace(trigger_spots=np.maximum(spots, level) if direction > 0 else np.minimum(spots, level))
        if problem.numeraire is None:  # Otherwise one barrier can move the next one's level.
            rules = list(filter(end.meets_somewhere, rules))
    if len(rules) == 1 and not rules[0].changes:  # It applies everywhere, with no trigger to test.
        amount, target = end.amount(rules[0], 1.0), rules[0].target
        return amount if target is None else amount + inside(target, spots)

    def value_after(reached: int) -> Values:
        return 0.0 if reached == regime else inside(reached, spots)

    changed = partial(rescaled, problem, inside, spots)
    return roll_back(applied(rules, end), regime, value_after, value_after_changes=changed)


class _AtBarriers(NamedTuple):
    """The scenarios in which barriers apply. Triggers are tested at `trigger_spots`, and amounts read at `spots`."""

    problem: GridProblem[Any]
    time: Values
    spots: Array
    trigger_spots: Array
    slack: float
    variances: Array | None = None
    kept: Mapping[Kept, Values] | None = None
    """Those that an earlier barrier has changed."""

    def is_met(self, trigger: Trigger) -> Mask:
        level = self.problem.level(trigger, self.time, self.kept)
        if trigger.direction > 0:
            return self.trigger_spots >= level * (1 - self.slack)
        return self.trigger_spots <= level * (1 + self.slack)

    def holds(self, condition: Expr) -> Mask | Values:
        return self._at(self.spots).holds(condition)

    def meets_somewhere(self, rule: Rule) -> bool:
        return rule.trigger is not None and bool(np.count_nonzero(self.is_met(rule.trigger)))

    def amount(self, rule: Rule, share: Values) -> Values:
        spots: Values = self.spots
        if rule.trigger and type(rule.amount) is not Number:
            spots = on_level(spots, self.problem.level(rule.trigger, self.time, self.kept))
        return self._at(spots).amount(rule, share)

    def changes(self, rule: Rule, share: Values) -> dict[Kept, Values]:
        return self._at(self.spots).changes(rule, share)

    def keeping(self, changed: Mapping[Kept, Values]) -> _AtBarriers:
        return self._replace(kept=changed)

    def _at(self, spots: Values) -> AtState:
        nodes = AtState(self.problem.state(self.time, spots, self.variances))
        return nodes.keeping(self.kept) if self.kept else nodes
