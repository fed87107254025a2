import math
import re

import attrs
import pytest

import dslprice
from dslprice import Report, Valuation
from dslprice.plugin import BoundaryPoint, Estimate, Refinement
from dslprice.reporting.convergence import observed_order
from dslprice.reporting.summary.layout import Column, Table, as_text
from dslprice.reporting.summary.stopping import regions_at

ON = "on GBM(S=100, r=5%, sigma=20%)"
(PUT,) = dslprice.parse(f"american put E=100 {ON} T=1")


def table_of(*estimates, trade=PUT, **fields):
    valuation = Valuation(trade, {estimate.engine: estimate for estimate in estimates}, estimates[0], **fields)
    return [re.split(r"\s{2,}", line.strip()) for line in str(Report((valuation,))).splitlines()]


def test_each_kind_of_estimate_says_what_its_price_is_worth():
    rows = table_of(
        Estimate("numerical", 6.0903706, 2.5e-6, engine="fd", seconds=0.002),
        Estimate("lower-bound", 6.08712, 3e-3, engine="mc", seconds=1.23),
        Estimate("approximation", 5.97, engine="laplace", seconds=0.04),
        Estimate("approximation", None, engine="zhu", seconds=0.0005),
        verdict="agree",
    )
    assert rows[2:] == [
        ["engine", "price", "error", "vs best", "time"],
        ["fd", "6.090371", "±3e-06", "best", "2.0 ms"],
        ["mc", "6.087", "at least (±3e-03)", "-3.3e-03", "1.2 s"],
        ["laplace", "5.97", "approximation", "-1.2e-01", "40 ms"],
        ["zhu", "boundary only", "0.50 ms"],
        ["the engines agree, but only one independent method has both bounds"],
    ]


def test_greeks_are_compared_as_prices_are():
    first = Estimate("numerical", 6.0, 1e-6, greeks={"delta": -0.411059}, greek_errors={"delta": 2e-5}, engine="fd")
    second = Estimate("approximation", 6.1, greeks={"delta": -0.4}, engine="laplace")
    assert table_of(first, second)[-2:] == [
        ["delta", "fd", "-0.41106", "±2e-05", "best", "per 1 of spot"],
        ["laplace", "-0.4", "no bound", "+1.1e-02"],
    ]


def test_an_edge_shows_its_bound_and_only_the_digits_that_it_supports():
    boundary = (
        BoundaryPoint(0.0, ((0.0, 80.12345), (120.6789, None)), ((0.0, 0.004), (0.25, 0.0))),
        BoundaryPoint(0.5, ((0.0, 85.4321),), ((0.0, math.inf),)),
    )
    rows = table_of(Estimate("numerical", 6.0, 1e-6, boundary=boundary, engine="fd"))
    assert rows[-2:] == [["0", "S <= 80.123 ±4e-03, S >= 120.7 ±3e-01"], ["0.5", "S <= 85.4 (unresolved)"]]


def test_boundaries_stand_side_by_side_with_their_gap():
    def estimate(engine, level, error):
        return Estimate("numerical", 6.0, error, boundary=(BoundaryPoint(0.0, ((0.0, level),)),), engine=engine)

    rows = table_of(estimate("fd", 80.0, 1e-6), estimate("other", 79.2, 1e-3))
    assert rows[-2:] == [["t", "fd", "other"], ["0", "S <= 80.000", "S <= 79.200 (-1.00%)"]]


def test_a_region_that_is_open_for_one_instant_is_not_thinned_away():
    boundary = tuple(BoundaryPoint(n / 100, ((105.0, None),) if n == 75 else ()) for n in range(100))
    rows = table_of(Estimate("numerical", 6.0, 1e-6, boundary=boundary, engine="fd"))
    assert rows[rows.index(["0.75", "S >= 105.00"]) + 1] == ["0.76", "never"] and len(rows) < 25


def test_a_boundary_is_interpolated_in_the_root_of_the_time_left_and_never_between_dates():
    boundary = [BoundaryPoint(t, ((0.0, 100 - 20 * math.sqrt(1 - t)),)) for t in (0.0, 0.99)]
    (bermudan,) = dslprice.parse(f"bermudan put E=100 dates=4 {ON} T=1")
    assert regions_at(boundary, 0.75, PUT.contract) == ((0.0, pytest.approx(90)),)
    assert regions_at(boundary, 0.75, bermudan.contract) is None
    assert regions_at(boundary, 1.0, PUT.contract) is None


@pytest.mark.parametrize("order", [0.5, 1, 2, 4])
@pytest.mark.parametrize("sizes", [(10, 20, 40), (4, 6, 16)])
def test_the_observed_order_is_the_true_one_for_any_ladder(order, sizes):
    assert observed_order(*(Refinement("", 3 + n**-order, 0, n) for n in sizes)) == pytest.approx(order)


def test_changes_that_grow_have_no_order():
    assert observed_order(*(Refinement("", float(n), 0, n) for n in (1, 2, 4))) is None


def test_sampling_converges_at_the_order_of_its_errors():
    steps = tuple(Refinement(f"{n} paths", 6.0, 0.001, n, n**-0.5) for n in (100, 400))
    rows = table_of(Estimate("statistical", 6.0, 0.05, convergence=steps, engine="mc"))
    assert rows[-2] == ["400 paths", "6.00", "0", "0.50", "±5e-02", "1.0 ms"]


def test_a_sweep_is_one_table_with_each_engines_gap():
    report = dslprice.price(f"geometric asian call E=[90, 100] {ON} T=1", "closed-form")
    report = Report(tuple(attrs.evolve(v, estimates=v.estimates | {"rough": rough(v)}) for v in report))
    lines = str(report).splitlines()
    assert lines[0] == "geometric asian call E=… on GBM(S=100, r=0.05, D=0, sigma=0.2) T=1"
    assert [lines[2].split()[at] for at in (0, 1, -1)] == ["E", "price", "rough"]
    assert [lines[4].split()[at] for at in (0, 1, -1)] == ["100", "5.546818634", "+2.5e-02"]


def rough(valuation):
    return Estimate("approximation", valuation.price + 0.025, engine="rough")


def test_a_note_on_some_rows_names_them():
    text = str(dslprice.price("call E=100 on GBM(S=100, r=5%, sigma=[0.2, 20]) T=1"))
    assert re.search(r"^  sigma=20: .*20%", text, re.MULTILINE)


def test_a_wide_book_fits_80_columns_and_loses_no_column():
    extra = {f"column {n}": f"{n} " + "long text " * n for n in range(8)}
    record = {"words": "down-and-out call", "S": 100, "K": 100, "B": 90, "r": 0.05, "sigma": 0.2, "T": 1} | extra
    text = str(dslprice.price([record, record], greeks=True))
    assert max(map(len, text.splitlines())) <= 80
    assert all(header in text for header in (*extra, "price", "delta", "rho")) and "8.66547" in text


def test_a_long_file_is_shown_as_a_book_and_a_long_schedule_is_cut_short():
    assert len(str(dslprice.price(f"call E=100 {ON} T=1\n" * 30)).splitlines()) < 40
    (trade,) = dslprice.parse(f"bermudan put E=100 dates={[n / 500 for n in range(1, 501)]} {ON} T=1")
    assert "dates=[0.002, 0.004, 0.006, …, 1]" in table_of(Estimate("exact", 1.0, 0.0), trade=trade)[0][0]


def test_wide_letters_keep_columns_in_line():
    table = Table([Column("name", ["日本", "abcd"])], [[Column("x", ["1", "2"])]])
    assert list(as_text([table]))[1:] == ["  日本   1", "  abcd   2"]
