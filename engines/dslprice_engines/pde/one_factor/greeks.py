"""Greeks on the price's own grids. Each is extrapolated, and bounded, as the price is.

Delta and gamma are read from the solution, and theta follows from the equation. Vega and rho solve again, with the
model bumped each way and the nodes and steps left as they were, so that the grid's error cancels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dslprice.plugin import GBM, ParameterError
from dslprice_engines.numerics.refinement import Bounded, Order, extrapolate
from dslprice_engines.pde.common.greeks import GreekExtrapolation
from dslprice_engines.pde.one_factor.ladder import Ladder
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.reach import Reach
from dslprice_engines.pde.one_factor.reading import price_at, read
from dslprice_engines.pde.one_factor.solution import Solution

_ORDER = Order(2.0, 2.0, 0.25)
"""Derivatives converge less evenly than the price."""
_BUMP = 0.002
"""As a share of the scale on which the price bends."""
_CELLS_A_SCALE = 10
"""About how many cells a stopping boundary crosses while a parameter moves by its whole scale."""
_STEEPEST = 2.0
"""The most that the normal density or its slope changes in one deviation, as a multiple of its peak."""


def greeks(ladder: Ladder, rungs: Sequence[int], spot: float, unseen: float) -> dict[str, Bounded]:
    """`unseen` is the part of the price's bound that refining does not reveal."""
    by_rung = [_local(ladder, ladder.solve(rung), spot) for rung in rungs]
    found = {name: _limit([one[name] for one in by_rung]) for name in by_rung[-1]}
    model, reach = ladder.problem.model, ladder.reach
    years = ladder.problem.expiry if ladder.tail is None else 1 / max(model.forwards(math.inf)[0], 1e-3)
    deviation = math.hypot(reach.deviation(years), reach.least)
    # A bump must move the spot's law by a small share of its width, or it would leave the grid.
    shift = _BUMP * min(deviation, 1.0)
    # A stopping boundary ends near E·r/D, so in a short life it moves far faster with the rate than the law does.
    carry = max(*map(abs, model.forwards(0.0)[:2]), 0.01) if ladder.problem.stops else math.inf
    moves: dict[str, tuple[Callable[[float], GBM], float, float]] = {
        "vega": (model.with_volatility_shift, shift / math.sqrt(years), 1.0),
        "rho": (lambda amount: model.shifted("r", amount), shift / years, min(10 * carry * years, 1.0)),
    }
    # The price's error ripples as such a boundary passes each node, and bumps this small take the ripple's slope.
    ripple = _price_error(ladder, rungs, spot) * _CELLS_A_SCALE * _BUMP if ladder.problem.stops else 0.0
    for name, (moved, bump, share) in moves.items():
        value, error = _bumped(ladder, rungs, spot, moved, share * bump)
        found[name] = Bounded(value, error + ripple / bump)
    hidden = [(unseen, years)]
    if ladder.layout is not None:
        size = spot + abs(price_at(ladder.problem, ladder.solve(rungs[-1]).slices, spot))
        hidden += [(size * s.share, s.date) for s in ladder.layout.slivers if s.cells * 2 ** rungs[-1] < 2]
    for worth, date in hidden:
        rates = _sensitivities(ladder.reach, spot, date)
        found = {name: Bounded(value, error + worth * rates[name]) for name, (value, error) in found.items()}
    return found


def _sensitivities(reach: Reach, spot: float, date: float) -> dict[str, float]:
    """The Greeks, at most, of a value of size 1 that is decided on a date: it varies on the scale of the spot's law."""
    deviation = min(math.hypot(reach.deviation(date), reach.least), 1.0)
    rate, dividend_yield, sigma = reach.problem.model.forwards(0.0)
    delta, gamma = _STEEPEST / (spot * deviation), (_STEEPEST / (spot * deviation)) ** 2
    return {
        "delta": delta,
        "gamma": gamma,
        "theta": abs(rate) + abs(rate - dividend_yield) * spot * delta + 0.5 * (sigma * spot) ** 2 * gamma,
        "vega": _STEEPEST * math.sqrt(date) / deviation,
        "rho": date * (1 + spot * delta),
    }


def _price_error(ladder: Ladder, rungs: Sequence[int], spot: float) -> float:
    return _limit([Bounded(price_at(ladder.problem, ladder.solve(rung).slices, spot), 0.0) for rung in rungs]).error


def _limit(estimates: Sequence[Bounded]) -> Bounded:
    """The extrapolated value of estimates that each carry an error of their own, which refining does not show."""
    levels = GreekExtrapolation(partial(extrapolate, order=_ORDER), [2**k for k in range(len(estimates))])
    return levels.limit([e.value for e in estimates], estimates[-1].error)


def _local(ladder: Ladder, solution: Solution, spot: float) -> dict[str, Bounded]:
    """Delta, gamma and theta, from three readings of the polynomial that the price is read from."""
    problem, nodes = ladder.problem, solution.slices[-1].spots
    i = min(max(int(nodes.searchsorted(spot)), 1), nodes.size - 1)
    cell = float(nodes[i] - nodes[i - 1])
    step = 0.02 * min(cell, spot)
    lean = (spot - step < nodes[0]) - (spot + step > nodes[-1]) * 1  # Beside a barrier, keep to its inner side.
    reading = read(problem, solution.slices, spot + step * np.array([0, lean - 1, lean, lean + 1]))
    value, below, middle, above = reading.values.tolist()
    gamma = (above - 2 * middle + below) / step**2
    delta = (above - below) / (2 * step) - lean * step * gamma
    noise = 1e-15 * (abs(value) + spot) + 0.1 * reading.grain * (step / cell) ** 2
    delta_error, gamma_error = (
        noise / step + 10 * reading.grain / cell,
        4 * noise / step**2 + 50 * reading.grain / cell**2,
    )
    found = {"delta": Bounded(delta, delta_error), "gamma": Bounded(gamma, gamma_error)}
    rate, dividend_yield, sigma = problem.model.forwards(0.0)
    diffusion, drift = 0.5 * (sigma * spot) ** 2, (rate - dividend_yield) * spot
    theta_error = diffusion * gamma_error + abs(drift) * delta_error
    if 0.0 in problem.events:  # A clause dated today is gone a moment later, so the value has no rate of change.
        return found
    if reading.stopped:
        theta, error = _ageing(problem, spot)
        return found | {"theta": Bounded(theta, error + theta_error * bool(reading.grain))}
    cost = 0.0 if problem.starts else float(problem.cost(spot, 0.0))
    return found | {"theta": Bounded(rate * value + cost - drift * delta - diffusion * gamma, theta_error)}


def _ageing(problem: Problem, spot: float) -> Bounded:
    """The rate at which the stop amount changes with time."""
    step = 1e-4 * min([*problem.dates[1:], 1.0])
    now, soon, later = (float(problem.obstacle(spot, k * step)) for k in range(3))
    bend = (later - 2 * soon + now) / (2 * step)
    return Bounded((soon - now) / step - bend, 0.01 * abs(bend) + 1e-14 * (abs(now) + spot) / step)


def _bumped(ladder: Ladder, rungs: Sequence[int], spot: float, moved: Callable[[float], GBM], bump: float) -> Bounded:
    """A central difference, or a one-sided one where the model cannot be moved down."""
    try:
        lower = moved(-bump)
        central = (lower.volatility_level() or 0.0) >= 0 and (ladder.tail is None or lower.forwards(math.inf)[0] >= 0)
    except ParameterError:
        central = False
    first, second = (ladder.problem.with_model(moved(size * bump)) for size in (1, -1 if central else 2))
    estimates = []
    for rung in rungs:
        solutions = [(ladder.problem, ladder.solve(rung)), *((p, ladder.solve(rung, p)) for p in (first, second))]
        base, up, other = (price_at(p, solution.slices, spot) for p, solution in solutions)
        bend = (up - 2 * base + other if central else other - 2 * up + base) / (2 * bump)
        slope = (up - base) / bump - bend
        # The next term is far smaller than the bend, unless the bump carries a stopping boundary past the spot.
        share = 1.0 if abs(bend) > 0.02 * abs(slope) else 0.02
        noise = (abs(base) + spot) * (1e-13 + solutions[0][1].residual * 0.01 * (ladder.scheme.allowance > 0))
        estimates.append(Bounded(slope, share * abs(bend) + 2e-6 * abs(slope) + noise / bump))
    return _limit(estimates)
