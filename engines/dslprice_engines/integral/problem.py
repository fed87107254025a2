"""American options and installments as one free-boundary problem, and the cases that need no solving.

An installment option is a European one kept by paying a fee. So is the part of an American option above its exercise
value: by put-call parity, the holder of a put who waits holds a call, and forgoes rK − DS a year. Spots and amounts
are in units of the strike throughout the engine. Nothing here needs numpy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dslprice.plugin import HasBlackVolatility, black, shapes
from dslprice_engines.numerics.reals import exprel

Option = shapes.American | shapes.Installment

LEAST_DEVIATION = 1e-12
"""Below this σ√T the spot's path is taken to be certain."""
MOST_COMPOUNDING = 300
"""The greatest |r|·T or |D|·T: a product of two such exponentials is still a float."""
_LEAST_FEE = 1e-30


class Problem(NamedTuple):
    """A European option of `side`, kept by paying `fee` − `refund`·S a year while side·(S − boundary) > 0."""

    side: float
    """+1 if the continuation region lies above the boundary: an installment call, or an American put."""
    american: bool
    """Whether stopping pays the exercise value, −side·(S − 1). Otherwise it pays nothing."""
    spot: float
    r: float
    D: float
    sigma: float
    expiry: float
    fee: float = 0.0
    refund: float = 0.0
    log_boundary_at_expiry: float = 0.0
    lifetime: float = math.inf
    """The time to expiry past which an installment put is worthless at every spot."""


def problem_of(option: Option, model: HasBlackVolatility) -> Problem:
    """The problem of an option with one boundary. One that is never exercised early gets no fee and no refund."""
    r, D, sigma = model.constants()
    side = float(option.side)
    market = (model.S / option.strike, r, D, sigma, option.expiry)
    if isinstance(option, shapes.Installment):
        fee = option.rate / option.strike
        return Problem(side, False, *market, fee=fee, lifetime=_lifetime(fee, r) if side < 0 else math.inf)
    return american_problem(side, *market)


def american_problem(side: float, spot: float, r: float, D: float, sigma: float, expiry: float) -> Problem:
    """The problem of an American call (`side` +1) or put of unit strike."""
    market = (spot, r, D, sigma, expiry)
    earned, lost = (D, r) if side > 0 else (r, D)  # The rates that exercising earns and gives up.
    if earned <= 0 and lost >= earned:
        return Problem(-side, True, *market)
    at_expiry = math.log(r) - math.log(D) if lost > earned else 0.0
    return Problem(-side, True, *market, fee=-side * r, refund=-side * D, log_boundary_at_expiry=at_expiry)


def never_stops(p: Problem) -> bool:
    """Whether waiting costs nothing, so that the option is European."""
    return p.fee == 0 and p.refund == 0


def needs_boundary(p: Problem) -> bool:
    """Whether the price needs the boundary. If not, `price_limits` gives it, to rounding or nearly."""
    diffuses = p.sigma * p.sigma * p.expiry >= LEAST_DEVIATION**2
    return p.expiry < p.lifetime and diffuses and abs(p.fee) + abs(p.refund) >= _LEAST_FEE


def is_worthless(p: Problem) -> bool:
    """Whether an installment's holder leaves at once, for a reason that needs no boundary."""
    if p.expiry >= p.lifetime:
        return True
    # A call is worth less than its stock M. With a fee this large, (M − c)⁺ lies above the value and is 0 today, if c
    # starts at 1.5·M and falls at half the fee, and the kink is rounded over M/2 on either side.
    stock = p.spot * math.exp(-p.D * p.expiry)
    least_fee = p.fee * min(math.exp(-p.r * p.expiry), 1.0)
    return not p.american and p.side > 0 and least_fee >= stock * max(4 * p.sigma * p.sigma, 3 / p.expiry)


def price_limits(p: Problem) -> tuple[float, float]:
    """A lower and an upper bound on the price. They meet as the volatility, or the fee, falls to zero."""
    if is_worthless(p):
        return 0.0, 0.0
    side = -p.side if p.american else p.side
    deviation = p.sigma * math.sqrt(p.expiry)
    stock = p.spot * math.exp(-p.D * p.expiry)
    bond = math.exp(-p.r * p.expiry)
    european = float(black(int(side), stock, bond, deviation))
    if p.american:
        # With no volatility the discounted payoff is greatest today, at expiry, or where it is stationary.
        stationary = (math.log(p.r / p.D) - math.log(p.spot)) / (p.r - p.D) if p.r * p.D > 0 and p.r != p.D else 0.0
        times = (0.0, min(max(stationary, 0.0), p.expiry), p.expiry)
        certain = max(0.0, *(side * (p.spot * math.exp(-p.D * t) - math.exp(-p.r * t)) for t in times))
        # The most that exercising early can earn.
        interest = max(-side * p.r, 0.0) * _annuity(p.r, p.expiry)
        dividends = p.spot * max(side * p.D, 0.0) * _annuity(p.D, p.expiry)
        low = max(european, certain)
        high = european if never_stops(p) else european + (interest + dividends)
    else:
        fees = p.fee * _annuity(p.r, p.expiry)
        certain = max(side * (stock - bond) - fees, 0.0)
        low = max(european - fees, 0.0)
        high = european if side > 0 else min(european, bond - fees)
    if deviation < 1:  # Doob's L² inequality bounds how far the discounted spot strays from its certain path.
        high = min(high, certain + 2 * max(stock, p.spot) * math.sqrt(math.expm1(deviation**2)))
    return low, max(low, high)


def _annuity(rate: float, time: float) -> float:
    """Today's value of 1 a year, paid continuously."""
    return time * exprel(-rate * time)


def _lifetime(fee: float, r: float) -> float:
    """When the fees, with interest, come to the whole strike."""
    if abs(r) <= 1e-16 * fee:
        return 1 / fee if fee else math.inf
    return math.log1p(r / fee) / r if fee > max(-r, 0.0) else math.inf
