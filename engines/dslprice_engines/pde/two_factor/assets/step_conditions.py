"""What a date's dividends and rules do to the values."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np

from dslprice.plugin import Array, AtState, Expr, Rule, Values, applied, evaluate, roll_back
from dslprice_engines.pde.common.problem import changes_with_time
from dslprice_engines.pde.common.routes import targets
from dslprice_engines.pde.two_factor.assets.grid import Grid
from dslprice_engines.pde.two_factor.assets.interpolation import Points, lattice
from dslprice_engines.pde.two_factor.assets.mesher import Mesher
from dslprice_engines.pde.two_factor.assets.problem import AXES
from dslprice_engines.pde.two_factor.assets.smoothing import Curve, Smoothing

ValuesIn = Callable[[Points, int], Values]
"""(points, a regime) → its values there. They need be right only between that regime's barriers."""

_KEPT_SMOOTHINGS = 4


class Phase:
    """Rules that apply at one time, to the spots less some cash."""

    def __init__(self, mesher: Mesher, rules: Sequence[Rule], time: float, cash: Sequence[float] = (0.0, 0.0)) -> None:
        self.rules = rules
        self._problem = mesher.problem
        self._time = time
        self._cash = cash
        kinks = mesher.features.of(rules, time)
        self.levels = [{level + cash[axis] for level in (0.0, *kinks.levels[axis])} for axis in AXES]
        """By axis, the spots at which the rules, or a drop that stops at 0, leave a kink."""
        self.curves = [Curve(partial(self._switch, expr), compares) for expr, compares in kinks.curves]
        is_timed = any(changes_with_time(curve.expr) for curve in kinks.curves)
        levels = [frozenset(some) for some in self.levels]
        self.key: Hashable = (*levels, frozenset(kinks.curves), *cash, time if is_timed else None)
        """Phases with the same key have the same kinks."""

    def spots(self, points: Points) -> Points:
        """What the dividends leave of the spots."""
        return [
            np.maximum(spots - cash, 0.0) if cash else spots for spots, cash in zip(points, self._cash, strict=True)
        ]

    def scenarios(self, points: Points) -> AtState:
        return self._problem.at(self._time, self.spots(points))

    def _switch(self, curve: Expr, points: Points) -> Values:
        return evaluate(curve, self._problem.at_spots(self._time, self.spots(points)).state)


def smoothing_for(grid: Grid, nodes: Sequence[Array], phases: Sequence[Phase]) -> Smoothing:
    """The quadrature for the kinks of some phases. One date after another mostly needs the same."""
    key = (*(spots.tobytes() for spots in nodes), *(phase.key for phase in phases))
    if key not in grid.smoothings:
        if len(grid.smoothings) >= _KEPT_SMOOTHINGS:
            grid.smoothings.clear()
        levels = [set().union(*(phase.levels[axis] for phase in phases)) for axis in AXES]
        grid.smoothings[key] = Smoothing(nodes, levels, [curve for phase in phases for curve in phase.curves])
    return grid.smoothings[key]


def values_before_date(grid: Grid, date: float, regime: int, nodes: Sequence[Array], later: ValuesIn) -> Array:
    """A regime's values for the nodes just before a date, from each regime's just after it."""
    mesher, problem = grid.mesher, grid.problem
    schedule, cash = problem.schedule, problem.cash_on(date)
    earlier, on_date = problem.rules_across(date, regime)
    reached = {regime, *targets(earlier + on_date)}
    barriers = problem.routes.at_any_time(reached, with_rights=False) if date < problem.expiry else []
    phases = [
        Phase(mesher, earlier, schedule.just_before(date)),
        Phase(mesher, on_date, date, cash),
        Phase(mesher, barriers, schedule.just_after(date), cash),
    ]

    def value_at(points: Points) -> Values:
        rules = [rule for phase in phases if phase.rules for rule in applied(phase.rules, phase.scenarios(points))]
        return roll_back(rules, regime, partial(later, phases[-1].spots(points)))

    if not (date in problem.timeline.dated or date in schedule.breaks or date == problem.expiry or any(cash)):
        return np.asarray(value_at(lattice(nodes)) + np.zeros([len(spots) for spots in nodes]))
    return smoothing_for(grid, nodes, phases).of(value_at)
