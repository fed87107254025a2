"""Which pictures a request gets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import TypeVar

from dslprice.analytics.model_differences import differences
from dslprice.cli import terminal
from dslprice.cli.invocation import MOST_PANELS, Pricer
from dslprice.cli.plots import (
    cashflows,
    fits,
    models,
    paths,
    profiles,
    refinement,
    regions,
    smiles,
    sweeps,
    value_surface,
)
from dslprice.cli.plots.canvas import Panel
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.trade import Trade
from dslprice.models.assets import Assets
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry
from dslprice.reporting.summary import naming, stopping
from dslprice.reporting.summary.sections import statements

MOST_CURVES = 10

_Subject = TypeVar("_Subject", Panel, Trade)


def panels_for(
    valuations: Sequence[Valuation], options: Options, registry: Registry, pricer: Pricer, fitted: Sequence[Fit] = ()
) -> list[Panel]:
    """Boundaries, refinement and cash flows, if any; else fits and smiles; else prices, by sweep or by spot."""
    priced = [valuation for valuation in valuations if valuation.best is not None]
    panels = [*_boundaries([valuation for valuation in valuations if valuation.boundary])]
    panels += islice(_refinements(priced, options, pricer), MOST_PANELS + 1)
    panels += [
        Panel(naming.title(valuation.trade), partial(cashflows.through_time, valuation), tall=True)
        for valuation in priced
        if valuation.cashflows
    ]
    panels = panels or list(islice(chain(map(fits.panel, fitted), smiles.panels(valuations)), MOST_PANELS + 1))
    return _that_fit(panels or _prices(priced, options, registry, pricer))


def _that_fit(subjects: Iterable[_Subject]) -> list[_Subject]:
    """As many as one plot holds. The user is told of any more, and none at all is a `Failure`."""
    first = list(islice(subjects, MOST_PANELS + 1))
    if not first:
        raise terminal.Failure("there is nothing to plot, as nothing was priced")
    if len(first) > MOST_PANELS:
        terminal.say(f"the plot shows only the first {MOST_PANELS} pictures")
    return first[:MOST_PANELS]


def _boundaries(valuations: list[Valuation]) -> Iterator[Panel]:
    groups = statements(valuations)
    if len(valuations) == 1:
        for case in stopping.cases(valuations[0]):
            yield Panel(naming.title(valuations[0].trade), partial(regions.shaded, valuations[0], case))
    elif len(groups) == 1 and len(valuations) > MOST_CURVES and _along_one_number(valuations[0].trade):
        yield Panel(naming.sweep_title([v.trade for v in valuations]), partial(regions.along_sweep, valuations))
    elif valuations:
        if len(valuations) > MOST_CURVES:
            terminal.say(f"the plot shows only the first {MOST_CURVES} boundaries")
        trades = [valuation.trade for valuation in valuations[:MOST_CURVES]]
        shared = naming.shared_title([[trade] for trade in trades])
        title = naming.sweep_title(trades) if len(groups) == 1 else f"where the holder stops: {shared}"
        yield Panel(title, partial(regions.overlaid, valuations[:MOST_CURVES], len(groups) == 1))


def _along_one_number(trade: Trade) -> bool:
    return len(trade.sweep) == 1 and trade.swept_model is None


def _refinements(valuations: list[Valuation], options: Options, pricer: Pricer) -> Iterator[Panel]:
    for valuation in valuations:
        if any(estimate.convergence for estimate in valuation.estimates.values()):
            timed = refinement.retimed(valuation, options, pricer, is_alone=len(valuations) == 1)
            yield Panel(naming.title(valuation.trade), partial(refinement.error_against_time, timed))


def _prices(valuations: list[Valuation], options: Options, registry: Registry, pricer: Pricer) -> Iterator[Panel]:
    """Pictures of prices: against the spot for one trade, and along the parameters of a sweep."""
    groups = statements(valuations)
    swept = [sweeps.varying(points) for points in groups]
    over_models = any(valuation.trade.swept_model for valuation in valuations)
    if 1 < len(groups) <= MOST_CURVES and len(swept[0]) == 1 and all(names == swept[0] for names in swept):
        same_unknown = len({tuple(points[0].solved or ()) for points in groups}) == 1
        if same_unknown and not over_models and not options.greeks and all(len(v.estimates) == 1 for v in valuations):
            shared = naming.shared_title([[point.trade for point in points] for points in groups])
            yield Panel(shared, partial(sweeps.overlaid, groups, swept[0][0]))
            return
    for points, names in zip(groups, swept, strict=True):
        title = naming.sweep_title([valuation.trade for valuation in points])
        if len({valuation.trade.swept_model for valuation in points}) > 1:
            yield Panel(title, partial(models.compared, points), tall=True)
            yield from _model_gaps(points, names)
        elif not names and type(points[0].trade.model) is Assets:
            yield Panel(title, partial(profiles.against_all_spots, points[0], options, pricer))
        elif not names:
            found = profiles.profiles_of(points[0], options, registry, pricer)
            tall = any(profile.stop for profile in found)
            yield Panel(naming.title(points[0].trade), partial(profiles.against_spot, points[0], found), tall)
        elif len(names) == 1:
            yield Panel(title, partial(sweeps.along, points, names[0]), any(len(v.estimates) > 1 for v in points))
            if any(valuation.greeks for valuation in points):
                yield Panel(title, partial(sweeps.greeks_along, points, names[0]))
        elif len(names) == 2:
            yield Panel(title, partial(sweeps.surface, points, names), tall=True)
            for label, gaps in sweeps.gaps_by_engine(points).items():
                said = f"{label} less the best price"
                yield Panel(said, partial(sweeps.gap_map, points, names, gaps, said))
        else:
            yield Panel(title, partial(sweeps.families, points, names))


def _model_gaps(points: Sequence[Valuation], names: list[str]) -> Iterator[Panel]:
    """Over two sweeps that all models share, each model's difference from the first."""
    if len(names) != 2 or not all(name in point.trade.swept_numbers for point in points for name in names):
        return
    first, *others = dict.fromkeys(point.trade.swept_model for point in points)
    found = list(zip(points, differences(points), strict=True))
    for model in others:
        if own := [(point, gap.value) for point, gap in found if gap and point.trade.swept_model == model]:
            said = f"{model} less {first}"
            yield Panel(said, partial(sweeps.gap_map, [point for point, _ in own], names, [x for _, x in own], said))


def chosen_panels(
    picture: str, valuations: Sequence[Valuation], options: Options, registry: Registry, pricer: Pricer
) -> list[Panel]:
    """The picture that was named, for each trade."""
    trades = _that_fit(valuation.trade for valuation in valuations if valuation.best is not None)
    if picture == "paths":
        return [paths.panel(trade, options.seed, registry) for trade in trades]
    return [value_surface.panel(trade, options, registry, pricer) for trade in trades]
