"""Each formula gives E[max(side·(A − strike), 0)] for a `Remainder` A. Run on `Dual`s, it gives the Greeks too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dslprice.plugin import GBM, Estimate, shapes
from dslprice_engines.analytic.asian_approximations.remaining_average import Remainder
from dslprice_engines.analytic.closed_form.asian import geometric_asian
from dslprice_engines.analytic.closed_form.european import exchange
from dslprice_engines.common.market import Market
from dslprice_engines.numerics.autodiff import Dual
from dslprice_engines.numerics.reals import Real, exp, expm1, log, log1p, normal_cdf, normal_pdf, sqrt, value_of

_NO_VARIANCE = 1e-30
"""A variance of the log below this moves no price by more than rounding."""


def estimate(formula: Callable[[Remainder], Real], option: Any, model: GBM, greeks: bool) -> Estimate:
    market, notes = Market(model, greeks=greeks), []
    if type(option) is shapes.GeometricAsian:
        value = geometric_asian(option, market)
        notes.append("the formula is exact for a geometric average; closed-form gives it with a bound")
    else:
        left = Remainder(option, market)
        if left.strike <= 0:  # Exercise is certain, or impossible.
            payoff = max(option.side * (left.share * left.mean - left.owed), 0.0)
        else:
            payoff = left.share * max(formula(left), 0.0)
        value = exp(-market.r * (option.expiry - market.now)) * payoff
    found = {name: x + 0.0 for name, x in (Dual(0.0) + value).greeks().items()} if greeks else None
    return Estimate("approximation", value_of(value) + 0.0, notes=tuple(notes), greeks=found)


def geometric(left: Remainder) -> Real:
    """Kemna and Vorst: the geometric average is lognormal."""
    drift, variance = _log_moments(left)
    return exchange(left.side, left.spot * exp(drift + 0.5 * variance), left.strike, variance)


def lognormal(left: Remainder) -> Real:
    """Turnbull and Wakeman, and Levy: Black's formula with the average's true mean and variance."""
    spread = sum([pair * expm1(left.variance * time) for pair, time in zip(left.pairs, left.times, strict=True)])
    return exchange(left.side, left.mean, left.strike, log1p(spread / sum(left.forwards) ** 2))


def normal(left: Remainder) -> Real:
    """Zhang: the heat equation, so Bachelier's formula, with the average's variance to first order in σ²."""
    variance = left.variance * sum([pair * time for pair, time in zip(left.pairs, left.times, strict=True)])
    gain = left.side * (left.mean - left.strike)
    if variance < _NO_VARIANCE * sum(left.forwards) ** 2:
        return gain
    deviation = left.spot * sqrt(variance)
    return gain * normal_cdf(gain / deviation) + deviation * normal_pdf(gain / deviation)


def conditioned(left: Remainder) -> Real:
    """Curran: exercise just when the geometric average G passes the level at which E[A | G] is about the strike."""
    drift, variance = _log_moments(left)
    certain = max(left.side * (left.mean - left.strike), 0.0)
    if variance < _NO_VARIANCE:
        return certain
    deviation, moneyness = sqrt(variance), left.strike / left.spot
    scale = left.variance / deviation
    terms = [(forward, scale * overlap) for forward, overlap in zip(left.forwards, left.overlaps, strict=True)]

    def expected(score: Real) -> list[Real]:
        """The terms of E[A | G]/spot, for G that many deviations above its median."""
        return [forward * exp(min(shift * (score - 0.5 * shift), 500.0)) for forward, shift in terms]

    def exercised_past(score: Real) -> Real:
        side = left.side
        stock = sum([forward * normal_cdf(side * (shift - score)) for forward, shift in terms])
        return side * (left.spot * stock - left.strike * normal_cdf(-side * score))

    score = (log(moneyness) - drift) / deviation
    level = 2 * moneyness - sum(expected(score))
    if level > 0 and (value := exercised_past((log(level) - drift) / deviation)) >= certain * (1 - 1e-9):
        return value
    # Curran's level is one rough step towards a root. Far from the money at a large variance it overshoots, to a
    # negative level or a price below the no-arbitrage floor. The root itself is always sound.
    for _ in range(50):
        parts = expected(score)
        if not (total := sum(parts)) > 0:
            break
        step = (
            log(total / moneyness) * total / sum([part * shift for part, (_, shift) in zip(parts, terms, strict=True)])
        )
        score -= step
        if abs(step) < 1e-10 * (1 + abs(score)):
            break
    return max(exercised_past(score), certain)


def _log_moments(left: Remainder) -> tuple[Real, Real]:
    """The mean and the variance of log(geometric average / spot)."""
    drift = (left.carry - 0.5 * left.variance) * left.averaged(left.times)
    return drift, left.variance * left.averaged(left.overlaps)
