import math

import attrs
import pytest

import dslprice
from dslprice import builtin
from dslprice.plugin import GBM, BoundaryPoint, Declined, Engine, Estimate, NotFinite, hookimpl, shapes
from dslprice.registry.loading import default_registry

CALL = "call K=100 on GBM(S=100, r=5%, sigma=20%) T=1"


def engine(name, answer, kind="numerical", cost=1.0):
    def price(self, contract, model, request):
        if isinstance(answer, BaseException):
            raise answer
        return answer

    fields = {"name": name, "kind": kind, "cost": cost, "models": (GBM,), "shapes": (shapes.European,), "price": price}
    return type("Fixed", (Engine,), fields)()


def value(*engines, text=CALL, choice="all", **options):
    class Plugin:
        @hookimpl
        def dslprice_engines(self):
            return engines

    registry = dslprice.Registry()
    registry.register(builtin, "dslprice")
    registry.register(Plugin(), "made-up")
    return dslprice.price(text, choice, registry=registry, **options)[0]


@pytest.mark.parametrize(
    ("other", "verdict"),
    [
        (Estimate("statistical", 10.59, 0.2), "agree"),
        (Estimate("statistical", 10.61, 0.2), "disagree"),
        (Estimate("statistical", 9.39, 0.2), "disagree"),
        (Estimate("lower-bound", 5.0, 0.01), "agree"),
        (Estimate("lower-bound", 10.3, 0.01), "disagree"),
        (Estimate("approximation", 99.0), "unchecked"),
    ],
)
def test_engines_disagree_when_their_gap_is_over_twice_their_errors(other, verdict):
    valuation = value(engine("b", other), engine("a", Estimate("numerical", 10.0, 0.1)))
    assert (valuation.verdict, valuation.engine, valuation.price, valuation.error) == (verdict, "a", 10, 0.1)


def test_lower_bounds_check_nothing_and_give_no_two_sided_error():
    valuation = value(engine("a", Estimate("lower-bound", 9.0, 0.01)), engine("b", Estimate("lower-bound", 10.0, 0.1)))
    assert (valuation.verdict, valuation.price, valuation.error) == ("unchecked", 10, None)
    assert "only a lower bound" in valuation.notes[0]


@pytest.mark.parametrize(
    "answer",
    [
        RuntimeError("boom"),
        SystemExit(1),
        Estimate("exact", math.nan, 0.0),
        Estimate("exact", 1.0, 0.0, boundary=(BoundaryPoint(0.0, ((0.0, 80.0),), ()),)),
        Estimate("exact", 1.0, 0.0, boundary=(BoundaryPoint(0.0, ((0.0, 80.0),), ((0.0, -1.0),)),)),
        Estimate("exact", 1.0, math.inf),
        Estimate("exact", 1.0, None),
        Estimate("exact", 1.0, -1.0),
        Estimate("exact", "ten", 0.0),
        Estimate("guess", 1.0, 0.0),
        Estimate("exact", 1.0, 0.0, boundary=((0.0, 1.0),)),
        Estimate("exact", 1.0, 0.0, notes="one note"),
        10.0,
    ],
)
def test_an_engine_that_fails_is_reported_with_its_package_and_the_others_stand(answer):
    valuation = value(engine("bad", answer), engine("good", Estimate("exact", 10.0, 0.0)))
    assert (valuation.price, valuation.failed) == (10, ("bad",))
    assert "made-up" in valuation.declined["bad"]


def test_auto_takes_the_fastest_engine_with_a_bound_and_passes_over_a_late_decline():
    valuation = value(
        engine("slow", Estimate("exact", 3.0, 0.0), cost=3),
        engine("fast", Estimate("numerical", 2.0, 1e-9), cost=2),
        engine("shy", Declined("lost its digits"), cost=1),
        engine("rough", Estimate("approximation", 1.0), "approximation", cost=0),
        choice="auto",
    )
    assert list(valuation.estimates) == ["fast"]


def test_auto_tries_one_more_engine_when_the_tolerance_is_missed():
    engines = engine("a", Estimate("numerical", 1.0, 0.1)), engine("b", Estimate("numerical", 1.0, 0.01), cost=2)
    valuation = value(*engines, choice="auto", tol=1e-3)
    assert (valuation.engine, valuation.missed_tol) == ("b", True)
    assert "did not reach the tolerance" in valuation.notes[-1]


def test_a_payoff_that_is_not_finite_leaves_no_price_standing():
    valuation = value(engine("a", Estimate("exact", 1.0, 0.0)), engine("b", NotFinite("not finite at S=3")))
    assert (valuation.price, valuation.problem) == (None, "not finite at S=3")


def test_a_trade_that_nothing_prices_is_an_error_with_each_reason():
    report = dslprice.price(f"american {CALL} using fourier\n{CALL}")
    assert [valuation.price is None for valuation in report] == [True, False]
    assert "fourier: prices European" in report.errors[0].message


def test_the_engines_argument_overrides_using_and_one_engine_can_run_twice():
    assert list(dslprice.price(f"{CALL} using fd", "closed-form")[0].estimates) == ["closed-form"]
    twice = dslprice.price(f"{CALL} using mc(paths=2000), mc(paths=4000)")[0]
    assert list(twice.estimates) == ["mc(paths=2000)", "mc(paths=4000)"]


def test_a_contract_with_no_right_to_stop_says_that_it_has_no_boundary():
    assert "no right to stop" in dslprice.price(CALL, boundary=True)[0].notes[0]


def _wrong_drift(contract, model):
    return contract, model.shifted("D", 1e-3)


def _dropped_rebate(contract, model):
    (trade,) = dslprice.parse("down-and-out call K=100 B=90 on GBM(S=100, r=5%, sigma=20%) T=1")
    return attrs.evolve(contract, clauses=trade.contract.clauses), model


@pytest.mark.parametrize(
    ("fault", "verdict"), [(_wrong_drift, "disagree"), (_dropped_rebate, "disagree"), (None, "agree")]
)
def test_a_fault_planted_in_an_engine_turns_the_verdict(fault, verdict):
    sound = default_registry().engines

    class Planted(type(sound["fd"])):
        def price(self, contract, model, request):
            return super().price(*(fault(contract, model) if fault else (contract, model)), request)

    text = "down-and-out call K=100 B=90 rebate=0.05 on GBM(S=100, r=5%, sigma=20%) T=1"
    assert value(sound["closed-form"], Planted(), text=text).verdict == verdict


def test_auto_says_in_every_output_that_it_fell_back_after_a_failure():
    sound = engine("sound", Estimate("exact", 10.0, 0.0), cost=2)
    valuation = value(engine("broken", TypeError("no such type")), sound, choice="auto")
    note = "auto fell back on sound, as broken failed (package made-up): TypeError: no such type"
    assert valuation.notes == (note,)
    for report in (dslprice.Report((valuation,)), dslprice.Report((valuation,) * 30)):
        outputs = (str(report), report._repr_html_(), report.to_json(), report.to_records()[0]["notes"])
        assert all(note in " ".join(output.split()) for output in outputs)
    assert value(engine("shy", Declined("not this one")), sound, choice="auto").notes == ()


def test_among_many_reasons_only_those_of_engines_made_for_the_trade_are_given():
    others = [engine(f"barrier{number}", None) for number in range(4)]
    for other in others:
        other.shapes = (shapes.Barrier,)
    valuation = value(engine("apt", Declined("prices low strikes only")), *others)
    assert valuation.problem == (
        "no engine prices this trade (apt: prices low strikes only; --explain gives every engine's reason)"
    )
