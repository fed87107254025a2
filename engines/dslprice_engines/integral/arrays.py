"""The array protocol for American calls and puts: the fixed schemes first, and the refinement for what they leave."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, ArrayEstimate, ArrayTask
from dslprice_engines.integral import error_budget as budget
from dslprice_engines.integral import implied, puts
from dslprice_engines.integral.fixed_collocation import workspace
from dslprice_engines.integral.pricing import finest_levels
from dslprice_engines.integral.problem import MOST_COMPOUNDING, american_problem, needs_boundary
from dslprice_engines.integral.refinement import NODES, POINTS
from dslprice_engines.integral.schemes import SCHEMES

_BATCH = 64
"""Rows to one call of the refinement, so that Ctrl-C is seen."""


@attrs.frozen(eq=False)
class _Book:
    """Options as the puts of unit strike that have their values."""

    is_call: NDArray[np.bool_]
    unit: Array
    """What such a put's value is multiplied by: the strike of a put, and the spot of a call."""
    spot: Array
    r: Array
    D: Array
    sigma: Array
    expiry: Array

    @classmethod
    def of(cls, task: ArrayTask) -> _Book:
        option, spot = task.shape, task.model.S
        r, D, sigma = task.model.constants()
        is_call = option.side > 0
        unit, other = np.where(is_call, spot, option.strike), np.where(is_call, option.strike, spot)
        return cls(is_call, unit, other / unit, np.where(is_call, D, r), np.where(is_call, r, D), sigma, option.expiry)

    def declined(self) -> NDArray[np.bool_]:
        """The rows that `Integral.decline` refuses."""
        two_boundaries = (self.r > self.D) & (self.r < 0)
        return two_boundaries | (np.maximum(abs(self.r), abs(self.D)) * self.expiry > MOST_COMPOUNDING)

    def rows(self) -> Array:
        """The rows of `puts.put_in`. One that is declined has no expiry, and so gets no price."""
        return np.column_stack([self.spot, self.r, self.D, self.sigma, np.where(self.declined(), np.nan, self.expiry)])

    def rounding(self) -> Array:
        """`error_budget.rounding` of each row."""
        bond, stock = (np.maximum(np.exp(-rate * self.expiry), 1.0) for rate in (self.r, self.D))
        rounding: Array = budget.ROUNDING * (bond + self.spot * stock)
        return rounding


def price(task: ArrayTask) -> ArrayEstimate:
    """Prices with their bounds, and the Greeks if the task asks for them."""
    book = _Book.of(task)
    rows, tolerances = book.rows(), task.tol / book.unit
    schemes = len(SCHEMES) if tolerances.max() >= budget.LEAST_FIXED_TOLERANCE else 1
    values, errors, margins, numbers = puts.prices(rows, tolerances, schemes, workspace()).T
    hard = ~(errors <= tolerances) & ~book.declined()
    stopped = (margins <= 0) & ~hard
    sizes = np.array([scheme.size for scheme in SCHEMES])[np.nan_to_num(numbers).astype(int)]
    _refine(rows, tolerances, np.flatnonzero(hard), values, errors, sizes)
    payoffs = np.maximum(task.shape.side * (task.model.S - task.shape.strike), 0.0)
    prices = np.where(stopped, payoffs, np.maximum(values * book.unit, payoffs))
    bounds = errors * book.unit + budget.PAYOFF_ROUNDING * prices
    details = {"nodes": sizes[:, 0], "points": sizes[:, 1]}
    estimate = ArrayEstimate(prices, bounds, details=details, declined=book.declined())
    return _with_greeks(estimate, task, book, stopped & (errors == 0)) if task.greeks else estimate


def _refine(
    rows: Array, tolerances: Array, hard: NDArray[np.intp], values: Array, errors: Array, sizes: NDArray[np.intp]
) -> None:
    """Replace the value, the error and the sizes of each of the `hard` rows by those of the refinement."""
    for first in range(0, hard.size, _BATCH):
        problems = {row: american_problem(-1.0, *rows[row].tolist()) for row in hard[first : first + _BATCH].tolist()}
        solvable = [row for row, problem in problems.items() if needs_boundary(problem)]
        if solvable:
            levels = finest_levels([problems[row] for row in solvable], tolerances[solvable].tolist())
            for row, level in zip(solvable, levels, strict=True):
                values[row], errors[row] = (level.value, level.error) if level else (np.nan, np.nan)
                sizes[row] = (NODES[level.number], POINTS[level.number]) if level else 0


def imply(task: ArrayTask, quotes: Array) -> ArrayEstimate:
    """Implied volatilities with their bounds, and a reason for each quote that has none."""
    book = _Book.of(task)
    least, greatest = (limit * book.unit for limit in _price_limits(book))
    rounding = book.rounding() * book.unit
    too_low, too_high = quotes <= least + rounding, quotes >= greatest
    time_values = np.where(too_low | too_high, np.nan, quotes - least) / book.unit
    found = implied.volatilities(book.rows(), quotes / book.unit, time_values, task.tol / book.unit, workspace())
    sigma, sigma_errors, values, errors = found.T
    payoffs = task.shape.side * (task.model.S - task.shape.strike)
    problems = {}
    for row in np.flatnonzero((too_low | too_high) & ~book.declined()).tolist():
        quote = f"no volatility gives a price of {quotes[row]:.12g}"
        if too_high[row]:
            problems[row] = f"{quote}: the option is worth less than {greatest[row]:.8g} at any volatility"
        elif quotes[row] < least[row] - rounding[row]:
            is_payoff = least[row] <= payoffs[row] + rounding[row]
            limit = "exercise value" if is_payoff else "value at zero volatility"
            problems[row] = f"{quote}: that is below the {limit}, {least[row]:.8g}"
        else:
            limit = "exercise value" if least[row] <= payoffs[row] + rounding[row] else "value at zero volatility"
            problems[row] = f"a price of {quotes[row]:.12g} is just the {limit}, so it decides no volatility"
    estimate = ArrayEstimate(
        values * book.unit,
        errors * book.unit,
        volatility=sigma,
        volatility_error=sigma_errors,
        problems=problems,
        declined=book.declined(),
    )
    if not task.greeks:
        return estimate
    return _with_greeks(estimate, task, attrs.evolve(book, sigma=sigma), np.zeros_like(book.is_call))


def _price_limits(book: _Book) -> tuple[Array, Array]:
    """The puts' values at no volatility and at an infinite one.

    With none, the discounted payoff is greatest today, at expiry, or where it is stationary.
    """
    stationary = np.nan_to_num(np.log(book.r / (book.D * book.spot)) / (book.r - book.D))
    times = np.array([np.zeros_like(book.expiry), np.clip(stationary, 0.0, book.expiry), book.expiry])
    least = (np.exp(-book.r * times) - book.spot * np.exp(-book.D * times)).max(axis=0, initial=0.0)
    return least, np.maximum(np.exp(-book.r * book.expiry), 1.0)


def _with_greeks(estimate: ArrayEstimate, task: ArrayTask, book: _Book, exercised: NDArray[np.bool_]) -> ArrayEstimate:
    """The estimate with its Greeks, each found on all three schemes and bounded by its changes, as in `greeks`."""
    spot, sigma, root = task.model.S, book.sigma, np.sqrt(book.expiry)
    r, D, _ = task.model.constants()
    # Early exercise turns on r/D, and is singular at r = 0.
    rate_scale = np.where(book.is_call, np.maximum(book.r, abs(book.D)), book.r) * np.minimum(sigma * root, 1.0)
    rate_bumps = budget.TINY_BUMP * np.minimum(np.minimum(1 / book.expiry, sigma / root), rate_scale)
    rows = book.rows()
    rows[exercised] = np.nan
    found = puts.sensitivities(rows, np.where(book.is_call, 2, 1), rate_bumps, workspace())
    value, put_delta, cash_gamma, vega, rho = found * book.unit
    cash_delta = np.where(book.is_call, value - put_delta, put_delta)  # By Euler's theorem, as V is homogeneous.
    theta = r * value - (r - D) * cash_delta - 0.5 * sigma**2 * cash_gamma

    noise = book.rounding() * book.unit
    in_gamma = budget.GAMMA_QUADRATURE * (book.unit + abs(cash_gamma[-1]))
    by_scheme = {
        "delta": (cash_delta / spot, (noise + in_gamma * sigma * root) / spot),
        "gamma": (cash_gamma / spot / spot, in_gamma / spot / spot),
        "vega": (vega, noise / (budget.TINY_BUMP * sigma)),
        "theta": (theta, noise + in_gamma * sigma**2),
        "rho": (rho, np.where(book.r <= np.minimum(book.D, 0), in_gamma * book.expiry, noise / rate_bumps)),
    }
    greeks, errors = {}, {}
    for name, ((coarse, middle, fine), irreducible) in by_scheme.items():
        change = np.maximum(abs(fine - middle), budget.EARLIER_GREEK_SHARE * abs(middle - coarse))
        error = budget.FIXED_GREEK_SAFETY * change + budget.LEAST_GREEK_ERROR * abs(fine) + irreducible
        greeks[name] = np.where(exercised, task.shape.side if name == "delta" else 0.0, fine)
        errors[name] = np.where(exercised, 0.0, error)
    in_delta = np.maximum(errors["delta"], errors["gamma"] * spot * sigma * root)  # Here, or a deviation away.
    greeks["delta"][in_delta > budget.LOOSEST_DELTA] = np.nan
    return attrs.evolve(estimate, greeks=greeks, greek_errors=errors)
