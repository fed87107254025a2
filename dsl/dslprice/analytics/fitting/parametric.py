"""Fit a model's numbers to a smile, by least squares in implied volatility."""

from __future__ import annotations

import attrs
import numpy as np

from dslprice.analytics.fitting.least_squares import Minimum, Problem
from dslprice.analytics.fitting.smile import Smile
from dslprice.analytics.fitting.unknowns import Solution, Unknowns
from dslprice.analytics.fitting.vanillas import SmilePricer
from dslprice.contracts.arrays import Array
from dslprice.language.semantics.fits import FitError
from dslprice.models.dividends import WithDividends
from dslprice.models.model import Model
from dslprice.prose import named_error
from dslprice.registry.loading import Registry

_STARTS = 3
"""For each unknown. All are priced once, and the searches begin at the best."""
_EXACT = 1e-8
_LEAST_NOISE = 1e-4
"""No quote is taken as known to better than a hundredth of a point, so that even an exact fit shows what is loose."""
_LEAST_STEP = 1e-6
_MOST_CORRECTIONS = 4
_SETTLED = 5e-4
"""The correction for cash dividends is found again until no quote's moves by more than this volatility."""


def fit_parameters(unknowns: Unknowns, example: Model, smile: Smile, registry: Registry) -> tuple[Solution, Array]:
    """The solution, and its volatility at each quote. `example` has the right forwards and discounts.

    Cash dividends need a grid for each quote, which is too slow for a search. So the search prices without them, at
    each quote's moneyness, and its target is corrected by what the engines give with them at the last solution.
    """
    plain = _without_dividends(example)
    options = smile.options
    moved = attrs.evolve(options, strike=options.strike * options.forwards(plain) / options.forwards(example))
    search = _Search(unknowns, SmilePricer(moved, plain, registry), smile.weights)
    starts = unknowns.starts(float(np.median(smile.volatility)), _STARTS * len(unknowns))
    correction = np.zeros(len(options))
    paid = options.expiry >= min((time for time, _ in example.cash_dividends()), default=np.inf)
    for _ in range(_MOST_CORRECTIONS):
        minimum = search.minimise(smile.volatility - correction, starts)
        solution = unknowns.solution(minimum, _LEAST_NOISE)
        model = type(example)(**solution.values)
        (fitted,) = search.pricer.volatilities([_without_dividends(model)])
        if not paid.any():
            return solution, fitted
        earlier, starts = correction.copy(), minimum.point[None]
        correction[paid] = SmilePricer(options[paid], model, registry).checked_volatilities(model) - fitted[paid]
        if np.abs(smile.weights * (correction - earlier)).max() <= _SETTLED:
            break
    return solution, fitted + correction


def _without_dividends(model: Model) -> Model:
    return model.with_dividends_until(0.0) if isinstance(model, WithDividends) else model


class _Search:
    """The weighted errors in volatility, as a function of the unknowns."""

    def __init__(self, unknowns: Unknowns, pricer: SmilePricer, weights: Array) -> None:
        self.pricer = pricer
        self._unknowns = unknowns
        self._weights = weights

    def minimise(self, target: Array, starts: Array) -> Minimum:
        """Raises `FitError`."""
        unknowns = self._unknowns
        self._volatilities(starts[:1])  # This shows how noisy the engine's prices are.
        step = max(_LEAST_STEP, self.pricer.noise**0.5)
        problem = Problem(
            lambda points: self._weights * (self._volatilities(points) - target),
            unknowns.lower,
            unknowns.upper,
            _EXACT,
            step,
        )
        if (minimum := problem.minimise(starts)) is None:
            raise FitError(f"no starting values price the quotes: {self.pricer.problem or 'a price has no volatility'}")
        if not minimum.has_converged and np.abs(minimum.residuals).max() > _LEAST_NOISE:
            numbers = unknowns.numbers_in(unknowns.model_at(minimum.point))
            last = ", ".join(f"{name}={number:.4g}" for name, number in zip(unknowns.names(), numbers, strict=True))
            hint = "give a value to one of them, or quotes at more strikes and expiries"
            raise FitError(f"the fit did not converge, and was still moving at {last}", hint)
        return minimum

    def _volatilities(self, points: Array) -> Array:
        """By point and quote; NaN at a point where the model, perhaps a plugin's, refuses its values or fails."""
        try:
            return self.pricer.volatilities([_without_dividends(self._unknowns.model_at(point)) for point in points])
        except Exception as error:
            if len(points) > 1:
                return np.vstack([self._volatilities(point[None]) for point in points])
            self.pricer.problem = named_error(error)
            return np.full((1, len(self._weights)), np.nan)
