"""Read the price, and each asset's delta and gamma, off a solved grid at today's spots."""

from __future__ import annotations

from functools import reduce

import numpy as np

from dslprice.plugin import Array, Values, across_date, roll_back
from dslprice_engines.pde.two_factor.assets.grid import Grid
from dslprice_engines.pde.two_factor.assets.problem import AXES, Problem
from dslprice_engines.pde.two_factor.assets.rollback import Solution, ValueFunction
from dslprice_engines.pde.two_factor.error_budget import INTERPOLATION_SAFETY
from dslprice_engines.pde.two_factor.readout import BUMP, POINTS, Edge, Line, Nearby, Readout, weights_around

_MOVES = BUMP * np.array([[0.0, -1.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, -1.0, 1.0]])
"""By asset, as shares of its spot: today's point, then each spot moved down and up."""


def read(grid: Grid, solution: Solution) -> Readout:
    """Today's values, with their distance from a cruder reading's as the interpolation error."""
    values, crude = (_today(grid.problem, solution, points) for points in (POINTS, POINTS - 2))
    errors = {name: INTERPOLATION_SAFETY * abs(values[name] - crude[name]) for name in values}
    edges = [edge for function in solution.values() for edge in _edges(function)]
    errors["price"] += max((edge.alignment_error for edge in edges), default=0.0)
    return Readout(values, errors, _is_exercise_value(grid.problem, solution, values["price"]), edges)


def _today(problem: Problem, solution: Solution, points: int) -> dict[str, float]:
    """From the polynomial through so many nodes each way. Today's rules are formulas, so small differences serve."""
    spots, timeline = problem.model.spots, problem.timeline
    nearby = [spot * (1 + move) for spot, move in zip(spots, _MOVES, strict=True)]
    moves = np.array(problem.shear.axes_today(nearby) if problem.shear else nearby) - np.array(spots)[:, None]

    def value_after(regime: int) -> Values:
        if regime not in solution:  # The contract cannot get there.
            return 0.0
        function = solution[regime]
        (rows, by_first), (columns, by_second) = (weights_around(function.nodes[k], spots[k], points) for k in AXES)
        derivatives = by_first @ function.values[rows, columns] @ by_second.T
        first, second = (np.array([np.ones(move.size), move, 0.5 * move**2]) for move in moves)
        return np.asarray(np.einsum("ip,ij,jp->p", first, derivatives, second))

    rules = []
    if _has_rules_today(problem):
        now, after = (
            Nearby(problem.at_spots(time, spots), problem.at_spots(time, nearby))
            for time in (0.0, problem.schedule.just_after(0.0))
        )
        rules = across_date(timeline, 0.0, before=now, on=now, after=after)
    price, *moved = (roll_back(rules, timeline.initial, value_after) + np.zeros(moves.shape[1])).tolist()
    found = {"price": price}
    for number, (spot, down, up) in enumerate(zip(spots, moved[::2], moved[1::2], strict=True), 1):
        found[f"delta[{number}]"] = (up - down) / (2 * BUMP * spot)
        found[f"gamma[{number}]"] = (up - 2 * price + down) / (BUMP * spot) ** 2
    return found


def _has_rules_today(problem: Problem) -> bool:
    return 0.0 in problem.timeline.dated or 0.0 in problem.schedule.breaks


def _is_exercise_value(problem: Problem, solution: Solution, price: float) -> bool:
    """Whether the price is simply what the holder gets by stopping."""
    obstacles = problem.obstacles[problem.timeline.initial]
    if _has_rules_today(problem) or obstacles.later_values or "holder" not in obstacles.by_party:
        return False
    amount = problem.at(0.0, problem.model.spots).amount(obstacles.by_party["holder"])
    return bool(abs(price - float(amount)) <= solution[problem.timeline.initial].exercise.tie)


def _edges(function: ValueFunction) -> list[Edge]:
    """The edges of a regime's stopping regions, on the lines of nodes nearest to today's spots."""
    if not (excesses := function.exercise.excesses(function.values).values()):
        return []
    excess: Array = reduce(np.minimum, excesses)
    logs = [np.log(spots / axis.asset.spot) for spots, axis in zip(function.nodes, function.axes, strict=True)]
    edges = []
    for place, axis in enumerate(function.axes):
        nodes = np.s_[:, np.argmin(np.abs(logs[1]))] if place == 0 else np.s_[np.argmin(np.abs(logs[0])), :]
        line = Line(logs[place], function.values[nodes], excess[nodes])
        edges += line.edges(function.exercise.tie, np.array(axis.layout.kinks), axis.asset.deviation)
    return edges
