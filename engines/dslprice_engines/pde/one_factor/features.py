"""Where the value has narrow features: those of obstacles, sources and the volatility, and those that dates leave."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from itertools import pairwise

from dslprice.plugin import Declined, Rule
from dslprice_engines.common.intervals import arguments_of
from dslprice_engines.common.kinks import Kink
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.features import FeatureSearch, distinct_features, narrow_width
from dslprice_engines.pde.one_factor.domain import DEVIATIONS, Domain
from dslprice_engines.pde.one_factor.known_kinks import volatility_kinks
from dslprice_engines.pde.one_factor.problem import Span

_CUSP_WIDTH = 1e-4
"""A cusp is steep on every scale. It has a node, and closer ones than this, in logs, would only add rounding."""


def anytime_features(domain: Domain, regime: int, span: Span) -> list[Concentration]:
    """The smooth features of a regime's obstacle and source. A strong drift makes wider ones brief, and so narrow."""
    problem = domain.problem
    rules = [rule for rule in problem.obstacles_and_flows if rule.regime == regime and arguments_of(rule.amount)]
    if not rules:
        return []
    widths_travelled = domain.travel(problem.schedule.dates) / DEVIATIONS
    search = FeatureSearch(span, narrow_width(domain.scale(problem.horizon) * max(widths_travelled, 1.0)))
    found = [
        feature
        for rule in rules
        for start, end in problem.smooth_periods()
        for feature in search.throughout(rule, problem.state, start, end)
    ]
    if found and widths_travelled > 1:
        raise Declined("the drift sweeps the spot past a narrow step or peak of an `anytime` amount; use mc")
    return distinct_features(found)


def volatility_features(domain: Domain, span: Span) -> list[Concentration]:
    """The narrow steps and peaks of a local volatility's formulas."""
    problem, found = domain.problem, []
    for start, end in problem.volatility_periods():
        search = FeatureSearch(span, narrow_width(domain.scale(problem.horizon)))
        for formula in problem.volatility.formulas:
            features = search.standing(formula, "the local volatility", problem.state, (start, end))
            kinks = [math.log(kink.spot) for kink in volatility_kinks(problem, start, span)] if features else []
            for feature in features:
                cusp = next((x for x in kinks if abs(feature.centre - x) < _CUSP_WIDTH), None)
                found.append(feature if cusp is None else Concentration(cusp, max(feature.width, _CUSP_WIDTH)))
    return distinct_features(found)


def dated_features(domain: Domain, kinks: Mapping[float, list[Kink]], span: Span) -> dict[float, list[Concentration]]:
    """By date, the features in the period that ends then. Going back they diffuse, and dividends move them."""
    problem, dividends = domain.problem, domain.problem.schedule.dividends
    search = FeatureSearch(span, narrow_width(domain.deviation(problem.horizon)))
    searched: dict[Rule, list[Concentration]] = {}

    def features_of(rule: Rule, date: float) -> list[Concentration]:
        if rule not in searched or rule in problem.time_dependent:
            state_at = partial(problem.state, date)
            searched[rule] = search.smooth(rule, state_at)
            if problem.reads_options:
                searched[rule] += search.rounded_strikes(rule, state_at, domain.deviation(problem.expiry, date))
        return searched[rule]

    found: dict[float, list[Concentration]] = {}
    later: list[Concentration] = []
    for start, end in reversed(list(pairwise(problem.schedule.dates))):
        features = later + [feature for rule in problem.rules_read_on(end) for feature in features_of(rule, end)]
        if cash := dividends.get(end):
            features = [_before_dividend(feature, cash) for feature in features]
        kink_spots = [kink.spot for kink in kinks.get(end, ())]
        features += search.close_kinks(kink_spots)
        if not (features or start in dividends):
            continue
        deviation = domain.deviation(end, start)
        sharp = []
        if start in dividends and deviation > 0:  # It moves a payoff's kink or a barrier's layer while still sharp.
            spots = problem.barrier_levels(start) + (kink_spots if end == problem.horizon else [])
            sharp = [Concentration(math.log(spot), deviation) for spot in spots if span[0] < spot < span[1]]
        found[end] = search.narrow(features + sharp)
        later = list({*search.diffused(features, deviation), *search.narrow(sharp)})
    return found


def _before_dividend(feature: Concentration, cash: float) -> Concentration:
    spot = math.exp(feature.centre)
    return Concentration(math.log(spot + cash), feature.width * spot / (spot + cash))
