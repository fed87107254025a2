"""Equation numbers are those of Zaťko (2012). The figures were computed from them apart from this package."""

import math

import pytest
from scipy.integrate import quad

from tests.engines.analytic.closed_form.asking import ask

PUT = "american put E=100 on GBM(r=0.1, sigma=0.3) T={}"
INSTALLMENT = "installment put E=100 L={} on GBM(r=0.05, sigma=0.2) T={}"
CALL = "american call E=10 on GBM(r=0.15, D=0.09, sigma=0.2) T={}"


def edge_today(text, engine, **settings):
    ((low, high),) = ask(text, engine, settings=settings, boundary=True).boundary[0].stop
    return high or low


@pytest.mark.parametrize(("expiry", "edge"), [(0.08, 86.12996), (0.25, 81.41340), (1, 75.45803), (5, 70.39252)])
def test_zhus_figures(expiry, edge):
    assert edge_today(PUT.format(expiry), "zhu") == pytest.approx(edge, abs=6e-6)


@pytest.mark.parametrize(("r", "sigma", "expiry"), [(0.01, 0.6, 2), (0.2, 0.05, 0.1), (0.02, 0.2, 30)])
def test_zhu_is_the_integral_27(r, sigma, expiry):
    gamma, tau = 2 * r / sigma**2, expiry * sigma**2 / 2
    a, b = (1 + gamma) / 2, (1 - gamma) / 2

    def integrand(root):
        size, angle = math.log(math.hypot(a, root) / gamma), math.atan(root / a)
        f1, f2 = (b * size + root * angle) / (b * b + root**2), (root * size - b * angle) / (b * b + root**2)
        return 2 * root * math.exp(-tau * (a * a + root**2) - f1) * math.sin(f2) / (a * a + root**2)

    true = gamma / (1 + gamma) + quad(integrand, 0, 7 / math.sqrt(tau), limit=200)[0] / math.pi
    text = f"american put E=1 on GBM(r={r}, sigma={sigma}) T={expiry}"
    assert edge_today(text, "zhu") == pytest.approx(true, abs=1e-8)


@pytest.mark.parametrize(
    ("expiry", "first", "second"), [(0.1, 94.811, 96.681), (1, 82.783, 88.6765), (3, 69.22, 79.083)]
)
@pytest.mark.parametrize("rate", [1, 15])
def test_zatkos_figures_whatever_the_rate(expiry, first, second, rate):
    text = INSTALLMENT.format(rate, expiry)
    assert edge_today(text, "zatko") == pytest.approx(first, abs=6e-4)
    assert edge_today(text, "zatko", order=2) == pytest.approx(second, abs=6e-4)


def test_dewynnes_boundary_rises_as_the_root_of_the_time_left():
    assert edge_today(CALL.format(0.25), "dewynne") == pytest.approx(10 * 0.15 / 0.09 * (1 + 0.638 * 0.1))


@pytest.mark.parametrize(
    ("engine", "text", "at_expiry"),
    [
        ("zhu", PUT.format(2), (0, 100)),
        ("zatko", INSTALLMENT.format(1, 2), (100, None)),
        ("dewynne", CALL.format(2), (pytest.approx(50 / 3), None)),
    ],
)
def test_each_gives_a_boundary_from_today_to_expiry_and_no_price(engine, text, at_expiry):
    assert "gives no price" in ask(text, engine)
    estimate = ask(text, engine, boundary=True)
    assert (estimate.kind, estimate.price, estimate.error) == ("approximation", None, None)
    times = [point.t for point in estimate.boundary]
    assert (times[0], times[-1], times) == (0, 2, sorted(set(times)))
    assert estimate.boundary[-1].stop == (at_expiry,)


@pytest.mark.parametrize(
    ("engine", "text", "reason"),
    [
        ("zhu", CALL.format(1), "a put only"),
        ("zhu", "american put E=1 on GBM(r=5%, D=1%, sigma=20%) T=1", "no dividend yield"),
        ("zhu", "american put E=1 on GBM(r=0, sigma=20%) T=1", "r > 0"),
        ("zhu", "american put E=1 on GBM(r=5%, sigma=0) T=1", "volatility"),
        ("zhu", "american put E=1 on GBM(r=5%, sigma=20%, dividends=[0.5: 0.1]) T=1", "cash dividends"),
        ("zatko", "installment call E=1 L=0.1 on GBM(r=5%, sigma=20%) T=1", "a put only"),
        ("zatko", "american installment put E=1 L=0.1 on GBM(r=5%, sigma=20%) T=1", "European"),
        ("dewynne", "american call E=1 on GBM(r=5%, D=5%, sigma=20%) T=1", "r > D > 0"),
        ("dewynne", "american call E=1 on GBM(r=5%, sigma=20%) T=1", "r > D > 0"),
    ],
)
def test_each_declines_outside_its_assumptions(engine, text, reason):
    assert reason in ask(text, engine, boundary=True)
