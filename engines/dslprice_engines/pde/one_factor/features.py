"""Where the value has narrow features: those of `anytime` amounts, and those that dates leave."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise

from dslprice.plugin import Declined, Term
from dslprice_engines.common.intervals import arguments_of
from dslprice_engines.common.kinks import Kink
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.features import FeatureSearch, distinct_features, narrow_width
from dslprice_engines.pde.one_factor.problem import Problem, rule_of
from dslprice_engines.pde.one_factor.reach import DEVIATIONS, Reach


def running_features(reach: Reach, span: tuple[float, float]) -> list[Concentration]:
    """The smooth features of the stop amounts and the running costs. A strong drift makes wider ones brief."""
    problem = reach.problem
    if not any(arguments_of(clause.amount) for clause in problem.running):
        return []
    sweep = reach.travel(problem.dates) / DEVIATIONS
    widest = narrow_width(math.hypot(reach.deviation(problem.horizon), reach.least) * max(sweep, 1.0))
    found: list[Concentration] = []
    for clause in problem.running:
        for period in pairwise([0.0, *sorted(problem.breaks), problem.horizon]):
            found += FeatureSearch(span, widest).throughout(
                rule_of(clause), lambda t, spots: problem.state(spots, t), *period
            )
    if found and sweep > 1:
        raise Declined("the drift sweeps the spot past a narrow step or peak of an `anytime` amount; use mc")
    return distinct_features(found)


def dated_features(
    problem: Problem, kinks: Mapping[float, list[Kink]], span: tuple[float, float], widest: float
) -> dict[float, list[Concentration]]:
    """By date, the features in the period that ends then. Going back they diffuse, and dividends move them."""
    found: dict[float, list[Concentration]] = {}
    searched: dict[tuple[int, float | None], list[Concentration]] = {}
    later: list[Concentration] = []
    for start, end in reversed(list(pairwise(problem.dates))):
        features = later
        for clause in problem.read_on(end):
            key = (id(clause), end if id(clause) in problem.changing else None)
            if key not in searched:
                state_at = partial(problem.state, time=end)
                searched[key] = FeatureSearch(span, widest).smooth(rule_of(clause), state_at)
                if Term.OPTION_VALUE in problem.contract.terms:
                    left = math.sqrt(problem.model.variance(end, problem.expiry))
                    searched[key] += FeatureSearch(span, widest).rounded_strikes(rule_of(clause), state_at, left)
            features += searched[key]
        if cash := problem.dividends.get(end):
            features = [_before_dividend(feature, cash) for feature in features]
        spots = [kink.spot for kink in kinks.get(end, ())]
        features += FeatureSearch(span, widest).close_kinks(spots)
        if not (features or start in problem.dividends):
            continue
        spread = math.sqrt(problem.model.variance(start, end))
        later = [Concentration(x, math.hypot(width, spread)) for x, width, _ in features]
        if start in problem.dividends and spread > 0:  # It moves a payoff's kink or a barrier's layer while sharp.
            levels = [problem.barrier(layer, side, start) for layer in problem.layers for side in (0, 1)]
            levels += spots if end == problem.horizon else []
            sharp = [Concentration(math.log(spot), spread) for spot in levels if span[0] < spot < span[1]]
            later += sharp
            features += sharp
        found[end] = [feature for feature in features if feature.width < widest]
        later = list({feature for feature in later if feature.width < widest})
    return found


def _before_dividend(feature: Concentration, cash: float) -> Concentration:
    spot = math.exp(feature.centre)
    return Concentration(math.log(spot + cash), feature.width * spot / (spot + cash))
