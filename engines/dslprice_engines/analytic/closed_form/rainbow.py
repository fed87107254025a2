"""The exchange option (Margrabe), the best and the worst of two (Stulz) and the geometric basket, by one formula.

The logs of the spots at expiry are jointly normal. Each leg is received, and the strike paid, where that leg is the
one that counts and is in the money: one or two linear inequalities in those logs. The value of a monomial on such an
event is its forward times the event's probability with that monomial as the numeraire.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import cast

import numpy as np
from scipy.special import ndtr, owens_t

from dslprice.plugin import Array, Assets, Estimate, HasBlackVolatility
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.rainbow_shapes import Monomial, Rainbow
from dslprice_engines.numerics.refinement import Bounded
from dslprice_engines.numerics.rounded import UNIT

_ROUNDING = budget.RAINBOW_ROUNDINGS * UNIT


def estimate(option: Rainbow, expiry: float, model: Assets) -> Estimate:
    law = _JointLaw(model, expiry)
    value = error = 0.0
    for place, leg in enumerate(option.legs):
        others = option.legs[:place] + option.legs[place + 1 :]
        event = [(leg, option.strike) if option.side > 0 else (option.strike, leg)]
        event += [(leg, other) if option.is_best else (other, leg) for other in others]
        for sign, received in ((option.side, leg), (-option.side, option.strike)):
            part = law.mean_on(received, event, wins_ties=place == 0)
            value, error = value + sign * part.value, error + part.error
    discount = model.discount(0.0, expiry)
    if not math.isfinite(discount * (value + error)):
        raise OverflowError
    formula = "Margrabe" if len(option.legs) == 1 else "Stulz"
    return Estimate("exact", discount * max(value, 0.0), discount * error, {"formula": formula})


class _JointLaw:
    """The mean and covariance of the logs of the spots at expiry."""

    def __init__(self, model: Assets, expiry: float) -> None:
        assets = cast(tuple[HasBlackVolatility, ...], model.assets)
        self.covariance = np.zeros((len(assets), len(assets)))
        for start, end in pairwise([0.0, *(time for time in model.breaks() if time < expiry), expiry]):
            volatilities = [asset.forwards(start).volatility for asset in assets]
            self.covariance += (end - start) * np.outer(volatilities, volatilities) * model.correlation()
        forwards = np.array([asset.S * asset.growth(0.0, expiry) for asset in assets])
        self.mean = np.log(forwards) - 0.5 * np.diag(self.covariance)

    def mean_on(self, paid: Monomial, event: list[tuple[Monomial, Monomial]], wins_ties: bool) -> Bounded:
        """The mean of a monomial on the event that the first of each pair is the greater."""
        powers = np.array(paid.powers)
        tilt = self.covariance @ powers
        forward = paid.factor * math.exp(powers @ (self.mean + 0.5 * tilt))
        directions = np.array([np.subtract(greater.powers, less.powers) for greater, less in event])
        offsets = np.log([greater.factor / less.factor for greater, less in event])
        means = offsets + directions @ (self.mean + tilt)
        covariance = directions @ self.covariance @ directions.T
        deviations = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.nan_to_num(means / deviations, nan=math.inf if wins_ties else -math.inf)
        scores = scores.clip(-budget.LARGEST_D, budget.LARGEST_D)
        correlation = float(np.clip(covariance[0, -1] / deviations.prod(), -1, 1)) if deviations.all() else 0.0
        probability = (
            float(ndtr(scores[0])) if len(event) == 1 else _bivariate_normal(scores[0], scores[1], correlation)
        )

        logs = 1 + np.abs(offsets).max() + np.abs([powers, *directions]).sum(axis=0) @ np.abs(self.mean + tilt)
        ill_conditioning = self._cancellation(directions, deviations, correlation if len(event) > 1 else 0.0)
        return Bounded(forward * probability, forward * (_ROUNDING * logs + ill_conditioning))

    def _cancellation(self, directions: Array, deviations: Array, correlation: float) -> float:
        """What a probability loses where a variance, or 1 − correlation², is a small difference of large terms."""
        sizes = np.abs(directions) @ np.sqrt(np.diag(self.covariance))
        if not sizes.any():
            return 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            doubt = _ROUNDING * float(np.nanmax(sizes / deviations)) ** 2
        if doubt > 1:  # The pair is nearly one asset, so the payoff moves by no more than their deviation can.
            return math.sqrt(_ROUNDING) * float(sizes.max())
        return doubt / math.sqrt(max(1 - correlation**2, doubt))


def _bivariate_normal(h: float, k: float, correlation: float) -> float:
    """P(X < h, Y < k) for standard normals, by Owen's T function."""
    if abs(correlation) == 1:
        return float(ndtr(min(h, k)) if correlation > 0 else max(ndtr(h) - ndtr(-k), 0.0))
    h, k = h or UNIT, k or UNIT
    root = math.sqrt((1 - correlation) * (1 + correlation))
    halves = (0.5 * ndtr(a) - owens_t(a, (b - correlation * a) / (a * root)) for a, b in ((h, k), (k, h)))
    return float(sum(halves)) - (0.5 if h * k < 0 else 0.0)
