import math

import attrs
import pytest

import dslprice
from dslprice.plugin import (
    Binary,
    Contract,
    Costs,
    Ends,
    Function,
    MayStop,
    Number,
    OptionValue,
    ParameterError,
    Path,
    Pays,
    S,
    Stage,
    Starts,
    Variable,
    Word,
    hookimpl,
    normal_cdf,
)


@attrs.frozen
class IssuerMayStop(MayStop):
    pass


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Pays(10, "anytime"), "a payment needs dates"),
        (lambda: Pays(10, "daily"), "not at 'daily'"),
        (lambda: Pays(10, 0.5), "not at 0.5"),
        (lambda: Costs(10, ()), "one or more times"),
        (lambda: MayStop(S, (0.5, 0.25)), "must rise strictly"),
        (lambda: MayStop(S, (-0.5, 0.25)), "from 0 or later"),
        (lambda: MayStop(S, (math.nan,)), "from 0 or later"),
        (lambda: Ends(0, 1, Path("maximum")), "not on the spot or its path"),
        (lambda: Starts(0, 1, 2 * S), "not on the spot or its path"),
        (lambda: Ends(0, 0, 100), "direction"),
        (lambda: Variable("kappa"), "unknown variable 'kappa'"),
        (lambda: Binary("%", S, S), "unknown operator"),
        (lambda: Function("sin", (S,)), "no function 'sin'"),
        (lambda: Function("exp", (S, S)), "of 2 arguments"),
        (lambda: OptionValue(2, S), "side"),
        (lambda: Path("median"), "unknown path statistic"),
        (lambda: Path("average", (0.5, 1.0)), "one weight for each"),
        (lambda: Path("average", weight=0.5), "so_far"),
        (lambda: Contract(1.0, (Pays(1, (0.5, 1.5)),)), "after expiry"),
        (lambda: Contract(1.0, (Pays(Path("maximum", (2.0,))),)), "after expiry"),
        (lambda: Contract(-1.0, (Pays(1),)), "expiry cannot be"),
        (lambda: Contract(1.0, (Starts(1, 1, 110), Starts(2, -1, 90))), "disagree"),
        (lambda: Contract(1.0, (IssuerMayStop(S),)), "not one of the kinds"),
    ],
)
def test_what_has_no_meaning_cannot_be_built(build, cause):
    with pytest.raises(ParameterError, match=cause):
        build()


def test_plain_numbers_and_lists_stand_for_expressions_and_tuples():
    assert Ends(3, 1, 120, [0.5, 1]) == Ends(Number(3.0), 1, Number(120.0), (0.5, 1.0))


def registry_with(clause):
    class Plugin:
        @hookimpl
        def dslprice_words(self):
            return [Word("bonus", "adds a clause", Stage.SIDE, lambda draft, _: draft.clauses.append(clause()))]

    registry = dslprice.Registry.installed()
    registry.register(Plugin(), "dslprice-bonus")
    return registry


def test_a_word_that_builds_a_malformed_clause_prices_nothing():
    registry = registry_with(lambda: Pays(10, "anytime"))
    with pytest.raises(dslprice.InputError, match=r"dslprice-bonus.*a payment needs dates"):
        dslprice.parse("bonus on GBM(S=100, r=5%, sigma=20%) T=1", registry=registry)


def test_conditions_that_are_added_count_as_one_each():
    registry = registry_with(lambda: Pays(Binary(">", S, 100) + Binary(">", S, 100)))
    (valuation,) = dslprice.price("bonus on GBM(S=100, r=0, sigma=20%) T=1", registry=registry)
    assert valuation.price == pytest.approx(2 * normal_cdf(-0.1), abs=1e-4)
