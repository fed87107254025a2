"""One trade in full: every engine's price, and its Greeks, boundary and refinement where they were asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import GREEKS, TWO_SIDED, Estimate
from dslprice.reporting.json_output import convergence_rows
from dslprice.reporting.summary import figures, stopping
from dslprice.reporting.summary.layout import Block, Column, Line, Table
from dslprice.reporting.summary.naming import title

_MOST_REASONS = 3


def single(valuation: Valuation) -> Iterator[Block]:
    yield Line(title(valuation.trade), "title")
    yield from (Line(note, "note") for note in valuation.notes)
    if valuation.trade.columns:
        yield Line(", ".join(f"{key}: {cell}" for key, cell in valuation.trade.columns if cell not in (None, "")))
    if valuation.problem is not None:
        yield Line("not priced", "bad", 1)
        return
    yield Line()
    for name, value in (valuation.solved or {}).items():
        error = valuation.solved_error
        yield from (Line(f"{name} = {figures.supported(value, error, 12)}  {figures.bound(error)}", "title", 1), Line())
    estimates = list(valuation.estimates.values())
    yield _prices(estimates, valuation.best)
    if len(estimates) > 1:
        yield _verdict(valuation)
    for estimate in estimates:
        remarks = (f"{estimate.engine}: {note}" for note in estimate.notes)
        yield from (Line(remark, "note", 1) for remark in remarks if remark not in valuation.notes)
    yield from declines(valuation.declined, valuation.failed)
    if any(estimate.greeks for estimate in estimates):
        yield from (Line(), _greeks(estimates, valuation.best))
    if stopping.boundaries(valuation):
        yield from (Line(), Line("where the holder stops", "title", 1), stopping.through_time(valuation))
    for estimate in estimates:
        if estimate.convergence:
            yield from (Line(), Line(f"convergence of {estimate.engine}", "title", 1), _convergence(estimate))


def declines(declined: dict[str, str], failed: Sequence[str]) -> Iterator[Line]:
    """A few engines' reasons are worth reading. A dozen would bury the prices."""
    reasons = {label: reason for label, reason in declined.items() if label not in failed}
    if failed:
        yield Line(f"failed: {', '.join(failed)}", "bad", 1)
    if len(reasons) > _MOST_REASONS:
        yield Line(f"declined: {', '.join(reasons)} (--explain says why)", "quiet", 1)
    else:
        yield from (Line(f"{label} declined: {reason}", "quiet", 1) for label, reason in reasons.items())


def error_cell(estimate: Estimate) -> str:
    if estimate.price is None:
        return "boundary only"
    if estimate.kind == "lower-bound":
        return f"at least ({figures.bound(estimate.error)})"
    return figures.bound(estimate.error) if estimate.kind in TWO_SIDED else "approximation"


def _prices(estimates: list[Estimate], best: Estimate | None) -> Table:
    columns = [
        Column("price", ["" if e.price is None else figures.supported(e.price, e.error) for e in estimates], "point"),
        Column("error", [error_cell(estimate) for estimate in estimates]),
    ]
    if len(estimates) > 1 and best is not None:
        columns.append(Column("vs best", ["best" if e is best else gap_cell(e.price, best.price) for e in estimates]))
    columns.append(Column("time", [figures.duration(estimate.seconds) for estimate in estimates], "right"))
    return Table([Column("engine", [estimate.engine for estimate in estimates], shrinks=True)], [columns])


def gap_cell(value: float | None, best: float | None) -> str:
    return "" if value is None or best is None else figures.gap(value - best)


def _verdict(valuation: Valuation) -> Line:
    if valuation.verdict == "agree":
        return Line(f"{sum(e.error is not None for e in valuation.estimates.values())} engines agree", "good", 1)
    if valuation.verdict == "disagree":
        return Line("the engines disagree", "bad", 1)
    return Line("unchecked: no two bounds to compare", "note", 1)


def _greeks(estimates: list[Estimate], best: Estimate | None) -> Table:
    """Each Greek is set against that of the engine with the best price, which is the one that a report gives."""
    rows = []
    for name in GREEKS:
        having = [(e, e.greeks[name]) for e in estimates if e.greeks and name in e.greeks]
        reference = next((value for e, value in having if e is best), None)
        for index, (estimate, value) in enumerate(having):
            error = (estimate.greek_errors or {}).get(name)
            # The Greeks of a lower bound are those of its stopping rule: their errors are sampling noise alone.
            said = figures.bound(error) + (" (noise only)" if estimate.kind == "lower-bound" and error else "")
            versus = "best" if estimate is best else gap_cell(value, reference)
            rows.append(("" if index else name, estimate.engine, figures.supported(value, error), said, versus))
    names, engines, values, errors, gaps = zip(*rows, strict=True)
    columns = [Column("value", values, "point"), Column("error", errors)]
    if len(set(engines)) == 1:
        return Table([Column("greek", names)], [columns])
    return Table(
        [Column("greek", names), Column("engine", engines, shrinks=True)], [[*columns, Column("vs best", gaps)]]
    )


def _convergence(estimate: Estimate) -> Table:
    """Every step is shown to the digits of the final price, so that they can be seen to settle."""
    rows = convergence_rows(estimate)
    if estimate.price is not None:  # It is often extrapolated, and so better than the last step.
        final = {"price": estimate.price, "change": estimate.price - rows[-1]["price"], "error": estimate.error}
        rows.append({"size": "result", **final, "order": None, "seconds": estimate.seconds})
    columns = [
        Column("price", [figures.supported(row["price"], estimate.error) for row in rows], "point"),
        Column("change", ["" if row["change"] is None else figures.gap(row["change"]) for row in rows]),
        Column("order", ["" if row["order"] is None else f"{row['order']:.2f}" for row in rows], "right"),
        Column("error", ["" if row["error"] is None else figures.bound(row["error"]) for row in rows]),
        Column("time", [figures.duration(row["seconds"]) for row in rows], "right"),
    ]
    sizes = Column("size", [str(row["size"]) for row in rows], "right")
    return Table([sizes], [[column for column in columns if column.header != "error" or any(column.cells)]])
