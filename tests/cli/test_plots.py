import sys
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

import dslprice
from dslprice.analytics.valuing import value_trades
from dslprice.cli.plots.canvas import draw
from dslprice.cli.plots.panels import chosen_panels, panels_for
from dslprice.cli.plots.request import for_plotting
from dslprice.language.reader import engine_choices
from dslprice.plugin import Estimate, Refinement
from dslprice.pricing.options import Options
from dslprice.registry.loading import default_registry

ON = "on GBM(S=100, r=5%, sigma=20%)"
CALL = f"call E=100 {ON} T=1"
SHOUT = "shout call E=10 on GBM(r=.15,D=.09,sigma=.2) T=1"


def axes_of(text, engines=None, picture=None, **extras):
    registry, trades = default_registry(), dslprice.parse(text)
    options = for_plotting(Options(engine_choices(engines, registry), **extras), trades)

    def pricer(trades, options):
        return value_trades(trades, options, registry)

    choose = partial(chosen_panels, picture) if picture else panels_for
    return draw(choose(pricer(trades, options), options, registry, pricer)).get_axes()


def line(axes, label):
    return next(line for line in axes.lines if line.get_label().startswith(label)).get_data()


def is_shaded(axes, x, y):
    return any(path.contains_point((x, y)) for patch in axes.collections for path in patch.get_paths())


@pytest.mark.parametrize(("name", "mark"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_kind_of_file(run, tmp_path, name, mark):
    done = run("-e", CALL, "--plot", name)
    assert done.exit_code == 0 and "10.45058357" in done.stdout
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_a_name_is_drawn_as_text_and_never_as_mathematics(run, tmp_path):
    assert run("-e", f'"$x^{{$ <b>": {CALL}', "--plot", "a.svg").exit_code == 0
    assert "$x^{$ <b>" in "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())


@pytest.mark.parametrize(("path", "said"), [("absent/a.png", "no folder"), ("a.gif", ".png, .svg or .pdf")])
def test_a_plot_that_cannot_be_written_leaves_the_prices(run, path, said):
    done = run("-e", CALL, "--plot", path)
    assert done.exit_code == 1 and "10.45058357" in done.stdout and said in done.stderr


def test_a_missing_extra_names_the_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    done = run("-e", CALL, "--plot", "a.png")
    assert done.exit_code == 1 and "10.45058357" in done.stdout and "-m pip install matplotlib" in done.stderr


def test_with_no_price_no_file_is_written(run, tmp_path):
    assert "nothing to plot" in run("-e", "oops", "--plot", "a.png").stderr
    assert not list(tmp_path.iterdir())


def test_one_trade_shows_its_value_and_what_waiting_is_worth():
    value, difference = axes_of(SHOUT)
    assert np.interp(10, *line(value, "value at t = 0")) == pytest.approx(1.43996, abs=5e-3)
    assert len(difference.lines) > 1
    assert np.interp([8, 13], *difference.lines[0].get_data()) == pytest.approx(0, abs=1e-6)


def test_an_engine_with_no_profile_is_repriced_along_the_spot():
    text = f"asian call E=100 {ON} T=1"
    (axes,) = axes_of(text, "levy")
    spots, values = line(axes, "value at t = 0")
    assert values[20] == pytest.approx(dslprice.price(f"{text} S={spots[20]}", "levy")[0].price)


def test_both_regions_of_a_shout_are_shaded_and_the_middle_is_not():
    (axes,) = axes_of(SHOUT, boundary=True)
    assert [is_shaded(axes, 0.01, spot) for spot in (8.3, 8.6, 12.1, 12.4)] == [True, False, False, True]


def test_the_instant_before_a_dividend_is_a_line_and_not_a_band():
    (axes,) = axes_of("american call E=95 on GBM(S=100, r=5%, sigma=20%, dividends=[9m: 2]) T=1", boundary=True)
    times = [x for patch in axes.collections for path in patch.get_paths() for x, _ in path.vertices]
    assert times == pytest.approx([0.75, 0.75])


def test_several_boundaries_share_one_picture_against_the_time_left():
    (axes,) = axes_of(f"american put E=100 {ON} T=5; perpetual put E=100 {ON}", boundary=True)
    assert axes.get_xlim() == (0, 5)
    assert list(axes.lines[-2].get_ydata()) == pytest.approx([100 * 2.5 / 3.5] * 2)  # E·γ/(1 + γ), with γ = 2r/σ².


def test_a_sweep_shows_the_price_with_the_gaps_below():
    text = f"asian call E=[110, 90, 100] {ON} T=1"
    prices, gaps = axes_of(text, "vecer, levy")
    report = sorted(dslprice.price(text, "vecer, levy"), key=lambda valuation: valuation.trade.sweep)
    assert list(prices.lines[0].get_ydata()) == [valuation.price for valuation in report]
    assert list(line(gaps, "levy")[1]) == [v.estimates["levy"].price - v.price for v in report]


def test_a_sweep_with_an_unknown_shows_the_answer():
    (axes,) = axes_of("call E=[100, 105] price=10.450583572185565 on GBM(S=100, r=5%, sigma=?) T=1")
    assert axes.get_ylabel() == "sigma" and axes.lines[0].get_ydata()[0] == pytest.approx(0.2)


def test_two_sweeps_make_a_surface_and_three_make_lines():
    (surface,) = axes_of(f"call E=[90, 100] {ON} T=[1, 2, 3]")
    (lines,) = axes_of(f"call E=[90, 100] {ON} T=[1, 2, 3] S=[99, 100]")
    assert (surface.name, surface.get_xlabel(), surface.get_ylabel()) == ("3d", "E", "T")
    assert (len(lines.lines), lines.get_xlabel()) == (4, "T")


def test_convergence_shows_error_falling_with_time():
    (axes,) = axes_of(CALL, "closed-form, fd", convergence=True)
    times, errors = line(axes, "fd")
    assert axes.get_yscale() == "log" and sorted(times) == list(times) and errors[-1] < errors[0] / 4


@pytest.mark.parametrize(
    "arguments",
    [
        (f"call E=100 {ON} T=0",),
        ("american put E=100 on GBM(S=100, r=5%, sigma=0) T=1", "--boundary"),
        (f"american call E=100 {ON} T=1", "--boundary"),
        (f"bermudan put E=100 dates=3 {ON} T=1", "--boundary", "--convergence"),
        (f"perpetual put E=100 {ON}", "--boundary"),
        (f"perpetual put E=50..150 step 5 {ON}", "--boundary"),
        (f"call E=[90, 100] {ON} T=1", "--greeks"),
        (f"call E=[90, 100] {ON} T=1; put E=[90, 100] {ON} T=1",),
    ],
)
def test_odd_trades_still_get_a_picture(run, tmp_path, arguments):
    done = run("-e", *arguments, "--plot", "a.svg")
    assert done.exit_code == 0 and "GBM(" in (tmp_path / "a.svg").read_text()


def test_a_sweep_over_models_shows_each_price_and_its_difference_from_the_first():
    text = "let m = GBM(S=100, r=5%, sigma=20%); call E=[90, 100] on [m, m(sigma=30%)] T=1"
    above, below = axes_of(text)
    low, high = (np.array(curve.lines[0].get_ydata(), float) for curve in above.containers)
    assert (low[1], high[1]) == pytest.approx((10.450584, 14.231255))
    assert list(below.containers[0].lines[0].get_ydata()) == pytest.approx(high - low)
    assert below.get_ylabel() == "less m"


def test_implied_volatilities_are_drawn_as_smiles_by_expiry():
    volatilities = {90: 0.25, 110: 0.18}
    lines = []
    for terms in (
        f"{side} K={strike} T={expiry}" for side in ("call", "put") for strike in (110, 90) for expiry in (1, 2)
    ):
        volatility = volatilities[90 if "K=90" in terms else 110]
        price = dslprice.price(f"{terms} on GBM(S=100, r=5%, sigma={volatility})")[0].price
        lines.append(f"{terms} price={price} on GBM(S=100, r=5%, sigma=?)")
    together, *by_expiry = axes_of("\n".join(lines))[:3]
    assert len(together.lines) == 2 and [axes.get_title() for axes in by_expiry] == ["T=1", "T=2"]
    for side in ("call", "put"):
        assert dict(zip(*line(by_expiry[1], side), strict=True)) == pytest.approx(volatilities)


def legend_of(axes):
    return [text.get_text().lstrip("\N{ZERO WIDTH SPACE}") for text in axes.get_legend().get_texts()]


def test_a_legend_says_what_differs_and_keeps_a_name_that_begins_with_an_underscore():
    sweep = "call E=[90, 100] on GBM(S=100, r=5%, sigma={}) T=1"
    (axes,) = axes_of(f"{sweep.format(0.2)}; {sweep.format(0.3)}; _mine: {sweep.format(0.4)}")
    assert legend_of(axes) == ["call sigma=0.2", "call sigma=0.3", "_mine"]


def test_many_lines_keep_their_legend_and_no_two_look_alike():
    (axes,) = axes_of(f"call E=80..120 step 5 {ON} T=[1, 2, 3, 4, 5] S=[99, 100, 101]")
    looks = {(tuple(each.get_color()), each.get_linestyle()) for each in axes.lines}
    assert len(looks) == len(set(legend_of(axes))) == 15


def test_a_boundary_shows_the_strike_and_the_dates_of_dividends():
    market = "GBM(S=100, r=5%, sigma=20%, dividends=[2027-10-01: 2])"
    (axes,) = axes_of(f"today 2027-01-04; american call E=95 on {market} T=1", boundary=True)
    assert axes.get_ylim()[0] < line(axes, "strike")[1][0] == 95
    assert [label.get_text() for label in axes.child_axes[0].get_xticklabels()] == ["2027-10-01"]


def test_convergence_is_drawn_from_a_run_that_loads_nothing(run, monkeypatch):
    drawn, seconds = [], iter([30.0, 0.001])

    def lazy():
        return Estimate("numerical", 10.0, 0.1, convergence=(Refinement("1", 10.0, next(seconds), 1),))

    monkeypatch.setattr("dslprice.cli.plots.canvas.write", lambda figure, *_: drawn.append(figure))
    run("-e", CALL, "--engines", "lazy", "--convergence", "--plot", "a.svg", fakes=[lazy])
    assert list(line(drawn[0].get_axes()[0], "lazy")[0]) == [0.001]


def test_two_sweeps_map_each_engines_gap_from_the_best():
    text = f"asian call E=[90, 100] {ON} T=[1, 2, 3]"
    _, gaps, _ = axes_of(text, "vecer, levy")
    expected = [v.estimates["levy"].price - v.price for v in dslprice.price(text, "vecer, levy")]
    assert list(gaps.collections[0].get_array().T.ravel()) == expected


def test_the_boundary_lies_on_the_surface_at_the_height_of_the_payoff():
    (axes,) = axes_of(f"american put E=100 {ON} T=1", picture="surface")
    spots, times, values = max((each.get_data_3d() for each in axes.lines), key=lambda data: len(data[0]))
    assert (spots[0], times[0]) == pytest.approx((80.87, 0), abs=0.15)
    assert values == pytest.approx(100 - np.array(spots), abs=0.5)


def test_a_path_ends_on_the_first_date_on_which_it_is_past_the_barrier():
    (axes,) = axes_of(f"down-and-out call E=100 B=95 monitoring=4 {ON} T=1", picture="paths")
    dates = [0.25, 0.5, 0.75, 1.0]
    alive = [each.get_data() for each in axes.lines if each.get_color() == "C0" and len(each.get_xdata())]
    ended = [(times[-1], spots[-1]) for times, spots in alive if spots[-1] <= 95]
    marks = [tuple(xy) for each in axes.lines if each.get_color() == "C3" for xy in each.get_xydata()]
    assert marks == ended != [] and {time for time, _ in marks} <= set(dates)
    assert all((spots[:-1][np.isin(times[:-1], dates)] > 95).all() for times, spots in alive)


@pytest.mark.parametrize(
    ("text", "picture", "said"),
    [(f"perpetual put E=100 {ON}", "surface", "no engine gives"), (f"call E=100 {ON} T=0", "paths", "has no paths")],
)
def test_a_picture_that_cannot_be_drawn_says_why_and_leaves_the_price(run, text, picture, said):
    done = run("-e", text, "--picture", picture, "--plot", "a.png")
    assert done.exit_code == 1 and said in done.stderr and "closed-form" in done.stdout


def test_several_assets_are_drawn_as_all_spots_move():
    (axes,) = axes_of("spread call K=0 on Assets(GBM(S=100, r=0, sigma=.2), GBM(S=90, r=0, sigma=.3), rho=.5) T=1")
    shares, values = line(axes, "value")
    assert values == pytest.approx(np.array(shares) * line(axes, "today")[1][0])  # An exchange scales with its spots.
