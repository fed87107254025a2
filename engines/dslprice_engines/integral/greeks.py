"""Greeks: delta and gamma from under Kim's integral, theta from the Black–Scholes equation, vega and rho by bumping.

Each is found on three levels, and bounded as the price is. Bumped models are solved on the same levels, so that the
error of collocation cancels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, HasBlackVolatility
from dslprice_engines.common.black_scholes import has_two_boundaries
from dslprice_engines.common.bumps import BumpedGreek, bumped
from dslprice_engines.integral import error_budget
from dslprice_engines.integral.problem import (
    LEAST_DEVIATION,
    Option,
    Problem,
    is_worthless,
    needs_boundary,
    never_stops,
    problem_of,
)
from dslprice_engines.integral.refinement import Hierarchy, Level
from dslprice_engines.integral.valuation import european
from dslprice_engines.numerics.refinement import Bounded

_BUMP = 1e-3
"""As a share of the scale on which the price bends."""
_EXERCISE_BUMP = 0.01
"""The most that a rate's bump may be of the larger of r and D: early exercise turns on r/D, and is singular at 0."""
_LEAST_RATE_BUMP = 1e-8


class _ByLevel(NamedTuple):
    """A Greek on three levels, for a unit strike, and the error in it that comparing levels does not show."""

    values: Array
    irreducible: float


def greeks_of(option: Option, model: HasBlackVolatility, count: int) -> dict[str, Bounded] | None:
    """The Greeks that can be found from the last three of `count` levels."""
    p = problem_of(option, model)
    levels = _last_levels(p, count, greeks=True)
    if levels is None:
        return _exercised(p, model) if is_worthless(p) else None
    finest = levels[-1]
    if finest.stopped and finest.error == 0:
        return _exercised(p, model)

    def bounded(greek: _ByLevel, unit: float) -> Bounded:
        error = error_budget.GREEK_SAFETY * error_budget.discretisation_error(p, *greek.values) + greek.irreducible
        return Bounded(float(greek.values[-1] * unit) + 0.0, float(error * unit))  # Adding 0 turns −0 into 0.

    rounding = error_budget.rounding(p)
    quadrature = 0.0 if finest.stopped else error_budget.GAMMA_QUADRATURE * (1 + abs(finest.cash_gamma))
    deltas = np.array([level.cash_delta for level in levels])
    gammas = np.array([level.cash_gamma for level in levels])
    thetas = np.array([_theta(p, level) for level in levels])
    deviation = p.sigma * math.sqrt(p.expiry)
    greeks = {
        "delta": bounded(_ByLevel(deltas, rounding + quadrature * deviation), option.strike / model.S),
        "gamma": bounded(_ByLevel(gammas, quadrature), option.strike / model.S / model.S),
        "theta": bounded(_ByLevel(thetas, rounding + quadrature * p.sigma**2), option.strike),
    }
    bumps: dict[BumpedGreek, float] = {"vega": _BUMP * (model.volatility_level() or 0.0), "rho": _rate_bump(p)}
    for name, bump in bumps.items():
        if bump == 0:
            continue
        prices = {0: np.array([level.value for level in levels])}
        for k in (-2, -1, 1, 2):
            moved = bumped(model, name, k * bump)
            if moved is None or has_two_boundaries(option, moved):
                continue
            if found := _last_levels(problem_of(option, moved), count):
                prices[k] = np.array([level.value for level in found])
        if slope := _difference(prices, bump):
            greeks[name] = bounded(slope, option.strike)
    return greeks


def _exercised(p: Problem, model: HasBlackVolatility) -> dict[str, Bounded]:
    """The Greeks where the holder stops today, beyond any doubt."""
    delta = Bounded(-p.side if p.american else 0.0, 0.0)
    others = ("gamma", "theta", "rho") if model.volatility_level() is None else ("gamma", "vega", "theta", "rho")
    return {"delta": delta} | dict.fromkeys(others, Bounded(0.0, 0.0))


def _theta(p: Problem, level: Level) -> float:
    if level.stopped:
        return 0.0
    fee = 0.0 if p.american else p.fee
    return p.r * level.value - (p.r - p.D) * level.cash_delta - 0.5 * p.sigma**2 * level.cash_gamma + fee


def _rate_bump(p: Problem) -> float:
    bump = _BUMP * min(1 / p.expiry, p.sigma / math.sqrt(p.expiry), p.sigma)
    if p.american and not never_stops(p):
        bump = min(bump, _EXERCISE_BUMP * max(abs(p.r), abs(p.D)) * min(p.sigma * math.sqrt(p.expiry), 1.0))
    elif p.american and (room := min(abs(p.r), abs(p.r - p.D))):  # Early exercise begins at r = 0 or at r = D.
        bump = min(bump, _EXERCISE_BUMP * room)
    return max(bump, _LEAST_RATE_BUMP)


def _difference(prices: dict[int, Array], bump: float) -> _ByLevel | None:
    """The slope from prices by their number of bumps: central and extrapolated if all five exist, else one-sided."""
    noise = error_budget.GREEK_TOLERANCE * (1 + abs(prices[0][-1])) / bump
    if len(prices) == 5:
        near = (prices[1] - prices[-1]) / (2 * bump)
        far = (prices[2] - prices[-2]) / (4 * bump)
        correction = (near - far) / 3
        # A kink within the stencil shows in the fourth difference, though it may cancel between `near` and `far`.
        kink = (prices[2] - 4 * prices[1] + 6 * prices[0] - 4 * prices[-1] + prices[-2]) / bump
        return _ByLevel(near + correction, abs(correction[-1]) + abs(kink[-1]) + noise)
    for k in (1, -1):
        if k in prices and 2 * k in prices:
            near = (prices[k] - prices[0]) / (k * bump)
            far = (prices[2 * k] - prices[0]) / (2 * k * bump)
            return _ByLevel(2 * near - far, error_budget.ONE_SIDED_SAFETY * abs(near - far)[-1] + noise)
    return None


def _last_levels(p: Problem, count: int, greeks: bool = False) -> list[Level] | None:
    """The last three of `count` levels, if all were solved. Where no boundary is needed, they are alike."""
    if needs_boundary(p):
        hierarchy = Hierarchy([p], [error_budget.GREEK_TOLERANCE], greeks)
        levels = hierarchy.refine(0, count, past_tolerance=True).levels()[-3:]
        return levels if [level.number for level in levels] == [count - 3, count - 2, count - 1] else None
    if p.expiry >= p.lifetime:
        return 3 * [Level(0, 0.0, 0.0, 0.0, log_boundary=-math.inf, stopped=True, error=0.0)]
    if p.sigma * math.sqrt(p.expiry) > LEAST_DEVIATION:
        option = european(p, -p.side if p.american else p.side, math.log(p.spot), p.expiry)
        return 3 * [Level(0, *option, log_boundary=-p.side * math.inf, stopped=False, error=0.0)]
    return None
