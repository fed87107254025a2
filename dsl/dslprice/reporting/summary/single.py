"""One trade in full: every engine's price, and the Greeks and other extras that were asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dslprice.pricing.valuation import Valuation
from dslprice.registry.estimate import (
    ONE_SIDED,
    TWO_SIDED,
    Estimate,
    greeks_among,
    kind_of_greek,
)
from dslprice.reporting.convergence import Step, convergence_table
from dslprice.reporting.summary import cashflows, figures, stopping, verdicts
from dslprice.reporting.summary.layout import Block, Column, Line, Table
from dslprice.reporting.summary.naming import GREEK_UNITS, title

_MOST_REASONS = 3


def single(valuation: Valuation) -> Iterator[Block]:
    yield Line(title(valuation.trade), "title")
    yield from (Line(note, "note") for note in valuation.notes)
    if valuation.trade.columns:
        yield Line(", ".join(f"{key}: {cell}" for key, cell in valuation.trade.columns if cell not in (None, "")))
    if valuation.problem is not None:
        yield Line(f"not priced: {valuation.no_answer}" if valuation.no_answer else "not priced", "bad", 1)
        yield from _at_quote(valuation)
        return
    yield Line()
    for name, value in (valuation.solved or {}).items():
        error = valuation.solved_error
        yield from (Line(f"{name} = {figures.supported(value, error, 12)}  {figures.bound(error)}", "title", 1), Line())
    if sides := list(_at_quote(valuation)):
        yield from (*sides, Line())
    estimates = list(valuation.estimates.values())
    yield _prices(estimates, valuation.best)
    if len(estimates) > 1:
        yield verdicts.of_trade(valuation)
    if valuation.trade.is_position and valuation.value is not None:
        yield _value(valuation)
    for estimate in estimates:
        remarks = (f"{estimate.engine}: {note}" for note in estimate.notes)
        yield from (Line(remark, "note", 1) for remark in remarks if remark not in valuation.notes)
    yield from declines(valuation.declined, valuation.failed)
    if any(estimate.greeks for estimate in estimates):
        yield from (Line(), _greeks(estimates, valuation.best))
    for case in stopping.cases(valuation):
        heading = Line(f"where {case.action(valuation.trade.contract)}", "title", 1)
        yield from (Line(), heading, stopping.through_time(valuation, case))
    if valuation.cashflow_estimate:
        yield from (Line(), *cashflows.by_date(valuation.cashflow_estimate))
    for estimate in estimates:
        if estimate.convergence:
            yield from (Line(), Line(f"convergence of {estimate.engine}", "title", 1), _convergence(estimate))


def _at_quote(valuation: Valuation) -> Iterator[Line]:
    """The answers at a quote's bid and ask."""
    for side, solved, error in (
        ("bid", valuation.solved_bid, valuation.solved_bid_error),
        ("ask", valuation.solved_ask, valuation.solved_ask_error),
    ):
        for name, value in (solved or {}).items():
            yield Line(
                f"at the {side}, {name} = {figures.supported(value, error, 12)}  {figures.bound(error)}", "quiet", 1
            )


def declines(declined: dict[str, str], failed: Sequence[str]) -> Iterator[Line]:
    """The engines that failed or declined. A few reasons are worth reading, but a dozen would bury the prices."""
    reasons = {label: reason for label, reason in declined.items() if label not in failed}
    if failed:
        yield Line(f"failed: {', '.join(failed)}", "bad", 1)
    if len(reasons) > _MOST_REASONS:
        yield Line(f"{len(reasons)} engines declined (--explain says why)", "quiet", 1)
    else:
        yield from (Line(f"{label} declined: {reason}", "quiet", 1) for label, reason in reasons.items())


def error_cell(estimate: Estimate) -> str:
    """The bound, the ends of an interval, or what kind of answer has none."""
    if estimate.price is None:
        return "boundary only"
    if estimate.kind not in TWO_SIDED and estimate.low is not None and estimate.high is not None:
        return figures.interval(estimate.low, estimate.high)
    if estimate.kind in ONE_SIDED:
        return f"at {'least' if estimate.kind == 'lower-bound' else 'most'} ({figures.bound(estimate.error)})"
    return figures.bound(estimate.error) if estimate.kind in TWO_SIDED else "approximation"


def _prices(estimates: list[Estimate], best: Estimate | None) -> Table:
    columns = [
        Column("price", ["" if e.price is None else figures.supported(e.price, e.error) for e in estimates], "point"),
        Column("error", [error_cell(estimate) for estimate in estimates]),
    ]
    if len(estimates) > 1 and best is not None:
        columns.append(Column("vs best", [gap_cell(estimate, best) for estimate in estimates]))
    columns.append(Column("time", [figures.duration(estimate.seconds) for estimate in estimates], "right"))
    return Table([Column("engine", [estimate.engine for estimate in estimates], shrinks=True)], [columns])


def gap_cell(estimate: Estimate | None, best: Estimate | None) -> str:
    """An engine's price less the best one."""
    if estimate is None or best is None or estimate.price is None or best.price is None:
        return ""
    return "best" if estimate is best else figures.gap(estimate.price - best.price)


def _value(valuation: Valuation) -> Line:
    from dslprice.analytics.totals import position_of
    from dslprice.reporting.summary.totals import bound_cell, value_cell

    position = position_of(valuation)
    return Line(f"value {value_cell(position)}  {bound_cell(position)}", "title", 1)


def _greeks(estimates: list[Estimate], best: Estimate | None) -> Table:
    """The table of Greeks, each set against that of the engine with the best price, which is the one a report gives."""
    rows = []
    for name in greeks_among(estimate.greeks for estimate in estimates):
        having = [(e, e.greeks[name]) for e in estimates if e.greeks and name in e.greeks]
        reference = next((value for e, value in having if e is best), None)
        for index, (estimate, value) in enumerate(having):
            error = (estimate.greek_errors or {}).get(name)
            # The Greeks of a one-sided bound are those of its stopping rule: their errors are sampling noise alone.
            said = figures.bound(error) + (" (noise only)" if estimate.kind in ONE_SIDED and error else "")
            gap = "" if reference is None else figures.gap(value - reference)
            versus = "best" if estimate is best else gap
            rows.append(("" if index else name, estimate.engine, figures.supported(value, error), said, versus))
    names, engines, values, errors, gaps = zip(*rows, strict=True)
    columns = [Column("value", values, "point"), Column("error", errors)]
    units = Column("unit", [GREEK_UNITS.get(kind_of_greek(name), "") for name in names])
    if len(set(engines)) == 1:
        return Table([Column("greek", names)], [[*columns, units]])
    keys = [Column("greek", names), Column("engine", engines, shrinks=True)]
    return Table(keys, [[*columns, Column("vs best", gaps), units]])


def _convergence(estimate: Estimate) -> Table:
    """The table of an engine's refinement. Each step has the digits of the final price, to show them settling."""
    steps = convergence_table(estimate)
    if estimate.price is not None:  # It is often extrapolated, and so better than the last step.
        change = estimate.price - steps[-1].price
        steps.append(Step("result", estimate.price, change, None, estimate.error, estimate.seconds))
    errors = Column("error", ["" if step.error is None else figures.bound(step.error) for step in steps])
    columns = [
        Column("price", [figures.supported(step.price, estimate.error) for step in steps], "point"),
        Column("change", ["" if step.change is None else figures.gap(step.change) for step in steps]),
        Column("order", ["" if step.order is None else f"{step.order:.2f}" for step in steps], "right"),
        *([errors] if any(errors.cells) else []),
        Column("time", [figures.duration(step.seconds) for step in steps], "right"),
    ]
    return Table([Column("size", [str(step.size) for step in steps], "right")], [columns])
