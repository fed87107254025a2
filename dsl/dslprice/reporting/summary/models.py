"""What the table of a sweep over models adds: what each model is, and its difference from the first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dslprice.analytics.model_differences import differences
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.valuation import Valuation
from dslprice.reporting.summary import figures, naming
from dslprice.reporting.summary.layout import Column, Line


def legend(trades: Sequence[Trade]) -> Iterator[Line]:
    """Each model's values; nothing unless the sweep is over models."""
    by_model: dict[str | None, list[Trade]] = {}
    for trade in trades:
        by_model.setdefault(trade.swept_model, []).append(trade)
    for label, points in by_model.items():
        if label is not None:
            yield Line(f"{label}: {naming.model_title(points)}", "quiet", 1)


def difference_columns(points: Sequence[Valuation]) -> list[Column]:
    """Each row's difference from the first model, and its bound; nothing unless the sweep is over models."""
    first = points[0].trade.swept_model
    if first is None or not any(gaps := differences(points)):
        return []
    cells = ["" if gap is None else figures.supported(gap.value, gap.error) for gap in gaps]
    errors = ["" if gap is None else figures.bound(gap.error) for gap in gaps]
    return [Column(f"less {first}", cells, "point"), Column("error", errors)]
