"""Error against time: what each engine's refinement buys."""

from __future__ import annotations

from itertools import accumulate

from matplotlib.figure import SubFigure

from dslprice.cli.invocation import Pricer
from dslprice.cli.plots.canvas import legend, literal
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation


def retimed(valuation: Valuation, options: Options, pricer: Pricer, is_alone: bool) -> Valuation:
    """The trade priced again, so that no step's time holds the loading of kernels.

    One of several may have been priced in another process, so it takes two more runs.
    """
    plain = Options(options.engines, options.tol, options.seed, convergence=True)
    for _ in range(1 if is_alone else 2):
        again = pricer([valuation.trade], plain)[0]
    return again if again.best is not None else valuation


def error_against_time(valuation: Valuation, place: SubFigure) -> None:
    """Draw each step's distance from the best price, which says nothing below that price's own bound."""
    axes = place.subplots()
    best = valuation.price or 0.0
    floor = max(valuation.error or 0.0, 1e-16 * abs(best), 1e-300)
    refined = [estimate for estimate in valuation.estimates.values() if estimate.convergence]
    for index, estimate in enumerate(refined):
        steps = estimate.convergence
        colour = f"C{index}"
        times = list(accumulate(max(step.seconds, 1e-7) for step in steps))
        gaps = [max(abs(step.price - best), floor) for step in steps]
        axes.plot(times, gaps, "o-", color=colour, label=literal(estimate.engine))
        if bounds := [(time, step.error) for time, step in zip(times, steps, strict=True) if step.error]:
            axes.plot(*zip(*bounds, strict=True), "v:", color=colour, linewidth=1, markerfacecolor="white")
        if estimate.price is not None:
            axes.plot(times[-1], max(abs(estimate.price - best), floor), "*", color=colour, markersize=10)
    axes.plot([], [], "*", color="grey", markersize=10, label="the engine's result")
    if any(step.error for estimate in refined for step in estimate.convergence):
        axes.plot([], [], "v:", color="grey", linewidth=1, markerfacecolor="white", label="the bound at that step")
    if valuation.error:
        axes.axhline(
            floor, color="grey", linewidth=1, label=f"bound of the best price ({literal(valuation.engine or '')})"
        )
    axes.set(xscale="log", yscale="log", xlabel="time so far, in seconds", ylabel="distance from the best price")
    legend(axes)
