import pytest

from dslprice.plugin import GBM, TAU, Binary, If, Number, OptionValue, S, State, apply, maximum, minimum
from dslprice_engines.common.kinks import find_breaks, find_kinks

MODEL = GBM(100.0, 0.05, 0.0, 0.2)


def indicator(left, right):
    return If(Binary("<", left, Number(right)), Number(1.0), Number(0.0))


@pytest.mark.parametrize(
    ("expr", "time", "expected"),
    [
        (maximum(S - 100, 0), 1.0, [(100, False)]),
        (minimum(maximum(S - 96.5, 0), 25), 1.0, [(96.5, False), (121.5, False)]),
        (maximum(S - 110, 0, 90 - S), 1.0, [(90, False), (110, False)]),
        (maximum(S * S - 5000, 0), 1.0, [(5000**0.5, False)]),
        (indicator(S, 105.0), 1.0, [(105, True)]),
        (If(Binary("<", S, Number(105.0)), 105 - S, Number(0.0)), 1.0, [(105, False)]),
        (indicator(apply("abs", S - 100), 0.01), 1.0, [(99.99, True), (100, False), (100.01, True)]),
        (indicator((S - 103) ** 2, 0.01), 1.0, [(102.9, True), (103.1, True)]),
        (maximum(S - 100 * (1 + TAU), 0), 0.5, [(150, False)]),
        (OptionValue(1, Number(80.0)), 1.0, [(80, False)]),
        (OptionValue(1, Number(80.0)), 0.5, []),
        (
            maximum(OptionValue(1, Number(80.0)), OptionValue(-1, Number(80.0))),
            0.0,
            [(80 * MODEL.discount(0, 1), False)],
        ),
        (maximum(S - 5000, 0) + maximum(TAU, 0.3), 1.0, []),
    ],
)
def test_kinks_and_jumps_are_found_to_rounding(expr, time, expected):
    kinks = find_kinks(expr, lambda spot: State(MODEL, 1.0, spot, time), 10.0, 1000.0)
    assert [kink.spot for kink in kinks] == pytest.approx([spot for spot, _ in expected], rel=1e-11)
    assert [kink.jump for kink in kinks] == [jump for _, jump in expected]


def test_a_branch_that_time_rules_out_has_no_kinks():
    expr = If(Binary("<", TAU, Number(0.5)), maximum(S - 100, 0), maximum(S - 120, 0))
    assert find_kinks(expr, lambda spot: State(MODEL, 1.0, spot, 0.2), 10.0, 1000.0) == [(120, False)]


def test_the_times_at_which_an_expression_switches_are_found():
    expr = indicator(TAU, 0.25) * maximum(S - 100, 0) + maximum(TAU, 0.6)
    assert find_breaks(expr, lambda time: State(MODEL, 1.0, 1.0, time), 0.0, 1.0) == pytest.approx([0.4, 0.75])
