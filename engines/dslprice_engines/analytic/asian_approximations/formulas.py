"""Each formula gives E[max(side·(A − strike), 0)] for a `RemainingAverage` A. On `Dual`s it gives Greeks too."""

from __future__ import annotations

from collections.abc import Callable

from dslprice.plugin import Estimate, HasBlackVolatility, shapes
from dslprice_engines.analytic.asian_approximations.remaining_average import RemainingAverage
from dslprice_engines.analytic.closed_form.asian import AnyAsian, geometric_asian
from dslprice_engines.analytic.closed_form.european import exchange
from dslprice_engines.common.black_scholes import without_foreign_vega
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.autodiff import greeks_of
from dslprice_engines.numerics.reals import Real, exp, expm1, log, log1p, normal_cdf, normal_pdf, sqrt, value_of

_NO_VARIANCE = 1e-30
"""A variance of the log below this moves no price by more than rounding."""
_LARGEST_EXPONENT = 500.0
_FLOOR_SLACK = 1e-9
"""The share by which rounding may put a price under its no-arbitrage floor."""
_MOST_ITERATIONS = 50
_NEWTON_TOLERANCE = 1e-10


def estimate(
    formula: Callable[[RemainingAverage], Real], option: AnyAsian, model: HasBlackVolatility, greeks: bool
) -> Estimate:
    """A formula's estimate: its expectation, discounted and scaled by the share of the average still to be fixed."""
    market = Market(model, greeks=greeks)
    notes: tuple[str, ...] = ()
    if isinstance(option, shapes.GeometricAsian):
        value = geometric_asian(option, market)
        notes = ("the formula is exact for a geometric average; closed-form gives it with a bound",)
    else:
        average = RemainingAverage(option, market)
        if average.strike <= 0:  # Exercise is certain, or impossible.
            payoff = max(option.side * (average.share * average.mean - average.owed), 0.0)
        else:
            payoff = average.share * max(formula(average), 0.0)
        value = exp(-market.r * (option.expiry - market.now)) * payoff
    found = {name: value_of(x) + 0.0 for name, x in greeks_of(value).items()} if greeks else None
    return without_foreign_vega(Estimate("approximation", value_of(value) + 0.0, notes=notes, greeks=found), model)


def geometric(average: RemainingAverage) -> Real:
    """Kemna and Vorst: the geometric average is lognormal."""
    drift, variance = _log_moments(average)
    return exchange(average.side, average.spot * exp(drift + 0.5 * variance), average.strike, variance)


def lognormal(average: RemainingAverage) -> Real:
    """Turnbull and Wakeman, and Levy: Black's formula with the average's true mean and variance."""
    excess = sum(
        [pair * expm1(average.variance * time) for pair, time in zip(average.pairs, average.times, strict=True)]
    )
    return exchange(average.side, average.mean, average.strike, log1p(excess / sum(average.forwards) ** 2))


def normal(average: RemainingAverage) -> Real:
    """Zhang: the heat equation, so Bachelier's formula, with the average's variance to first order in σ²."""
    variance = average.variance * sum([pair * time for pair, time in zip(average.pairs, average.times, strict=True)])
    gain = average.side * (average.mean - average.strike)
    if variance < _NO_VARIANCE * sum(average.forwards) ** 2:
        return gain
    deviation = average.spot * sqrt(variance)
    return gain * normal_cdf(gain / deviation) + deviation * normal_pdf(gain / deviation)


def conditioned(average: RemainingAverage) -> Real:
    """Curran: exercise just when the geometric average G passes the level at which E[A | G] is about the strike."""
    drift, variance = _log_moments(average)
    floor = max(average.side * (average.mean - average.strike), 0.0)
    if variance < _NO_VARIANCE:
        return floor
    deviation = sqrt(variance)
    moneyness = average.strike / average.spot
    scale = average.variance / deviation
    terms = [
        (forward, scale * covariance) for forward, covariance in zip(average.forwards, average.covariances, strict=True)
    ]

    def expected(score: Real) -> list[Real]:
        """The terms of E[A | G]/spot, for G that many deviations above its median."""
        return [forward * exp(min(shift * (score - 0.5 * shift), _LARGEST_EXPONENT)) for forward, shift in terms]

    def exercised_past(score: Real) -> Real:
        side = average.side
        stock = sum([forward * normal_cdf(side * (shift - score)) for forward, shift in terms])
        return side * (average.spot * stock - average.strike * normal_cdf(-side * score))

    score = (log(moneyness) - drift) / deviation
    level = 2 * moneyness - sum(expected(score))
    if level > 0:
        value = exercised_past((log(level) - drift) / deviation)
        if value >= floor * (1 - _FLOOR_SLACK):
            return value
    # Curran's level is one rough step towards a root. Far from the money at a large variance it overshoots, to a
    # negative level or a price below the no-arbitrage floor. Newton's method finds the root, which is always sound.
    for _ in range(_MOST_ITERATIONS):
        parts = expected(score)
        if not (total := sum(parts)) > 0:
            break
        slope = sum([part * shift for part, (_, shift) in zip(parts, terms, strict=True)])
        step = log(total / moneyness) * total / slope
        score -= step
        if abs(step) < _NEWTON_TOLERANCE * (1 + abs(score)):
            break
    return max(exercised_past(score), floor)


def _log_moments(average: RemainingAverage) -> tuple[Real, Real]:
    """The mean and the variance of log(geometric average / spot)."""
    drift = (average.carry - 0.5 * average.variance) * average.averaged(average.times)
    return drift, average.variance * average.averaged(average.covariances)
