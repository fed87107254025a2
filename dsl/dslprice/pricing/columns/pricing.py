"""Price columns: check them, choose engines as for one trade, and hand the rows over in blocks."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from dslprice.contracts.arrays import Array
from dslprice.language.semantics.trade import AUTO
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.models.spellings import rho_moves_yield
from dslprice.pricing.columns.checking import limit_problems
from dslprice.pricing.columns.layout import Layout, Rows, layout_of, may_lay_out
from dslprice.pricing.columns.results import Columns
from dslprice.pricing.columns.spellings import under_gbm, with_discounting_rho
from dslprice.pricing.options import Options
from dslprice.pricing.running import refusal_of
from dslprice.pricing.selection import Candidate, candidates
from dslprice.prose import named_error
from dslprice.registry.arrays import ArrayEstimate, ArrayTask
from dslprice.registry.estimate import GREEKS, TWO_SIDED
from dslprice.registry.loading import Registry
from dslprice.registry.matching import takes_arrays

_LARGEST_BLOCK = 32_768
"""A block's arrays then stay in the processor's cache."""
_BLOCK_SECONDS = 1.0
"""A block holds the rows that the engine would price one by one in this time, so that threads share the work evenly."""


def price_columns(
    builder: TradeBuilder,
    own: Mapping[str, Any],
    market: Mapping[str, Any],
    count: int,
    options: Options,
    registry: Registry,
    side: Array | None = None,
    rows: NDArray[np.bool_] | None = None,
) -> Columns:
    """Price `count` trades in arrays, as far as an engine can. The caller prices the rows that are `left`.

    `own` and `market` are as for `TradeBuilder.trade`, but any number may be a float64 array with one entry for each
    row, not yet checked. `side` is ±1.0 for each row, in place of the builder's call or put, and `rows` marks those
    that are wanted. `options.engines` chooses the engines, and `options.threads` share the blocks, which do not depend
    on their number.
    """
    results = np.empty((2, count))  # Filling it first would add a tenth to a European's time.
    out = Columns(results[0], results[1], left=np.ones(count, bool) if rows is None else rows.copy())
    if (layout := _layout(builder, own, market, side, options, registry)) is not None:
        waiting = out.left
        for candidate in array_engines(layout, options, registry):
            if not (declined := _offer(candidate, layout, waiting, options, out)):
                break
            waiting = np.zeros(count, bool)
            waiting[np.concatenate(declined)] = True
    left = np.flatnonzero(out.left)
    for unpriced in (left, list(out.problems), [] if rows is None else ~rows):
        results[:, unpriced] = np.nan
    for values, find in ((own, builder.on_trade), (market, builder.in_model)):
        for name, value in values.items():
            if len(left) and isinstance(value, np.ndarray) and (parameter := find(name)):
                out.problems = limit_problems(value, parameter, left) | out.problems
    out.left[list(out.problems)] = False
    return out


def may_have_layout(builder: TradeBuilder, registry: Registry) -> bool:
    """Whether any trades of these words and this model can be priced in arrays."""
    spelt, _ = under_gbm(builder, dict.fromkeys(parameter.name for parameter in builder.model.parameters), registry)
    return may_lay_out(spelt, registry)


def has_layout(builder: TradeBuilder, own: Mapping[str, Any], market: Mapping[str, Any], registry: Registry) -> bool:
    """Whether these columns can be offered to engines in arrays. If so, each row within the limits is a valid trade."""
    return _layout(builder, own, market, None, Options(), registry) is not None


def _layout(
    builder: TradeBuilder,
    own: Mapping[str, Any],
    market: Mapping[str, Any],
    side: Array | None,
    options: Options,
    registry: Registry,
) -> Layout | None:
    """The trades as engines take them in arrays; `None` if they, or what is asked of them, must go one by one."""
    forward_held = options.greeks and rho_moves_yield(builder.model)
    builder, market = under_gbm(builder, market, registry)
    has_extras = options.boundary or options.convergence or options.profiles or options.cashflows
    if has_extras or not may_lay_out(builder, registry):
        return None
    if (layout := layout_of(builder, own, market, side)) is None:
        return None
    if forward_held and not layout.example.contract.is_discounted_once:
        return None  # Rho must be found by bumping.
    return attrs.evolve(layout, forward_held=forward_held)


def array_engines(layout: Layout, options: Options, registry: Registry) -> Iterator[Candidate]:
    """The engines in their turn, up to the first that would take such trades but has no arrays."""
    choices = options.engines or AUTO
    chosen = candidates(choices, registry)
    if choices != AUTO and len(chosen) > 1:  # Their estimates are compared trade by trade.
        return
    contract, model = layout.example.contract, layout.example.model
    for candidate in chosen:
        engine = candidate.engine
        if takes_arrays(engine, contract, model) and engine.kind in TWO_SIDED:
            yield candidate
        elif refusal_of(engine, candidate.task(contract, model, options)) is None:
            return


def _offer(
    candidate: Candidate, layout: Layout, waiting: NDArray[np.bool_], options: Options, out: Columns
) -> list[NDArray[np.intp]]:
    """Record one engine's answers for the waiting rows, and return those that it declines, block by block."""
    engine = candidate.engine

    def answer(rows: Rows) -> tuple[Rows, ArrayEstimate | None, Any]:
        block = layout.block(rows, len(waiting[rows]))
        if (regular := layout.regular(block)) is not True:  # Checked here, as the block is then in the cache.
            rows = _numbered(rows)[regular]
            if not len(rows):
                return rows, None, None
            block = layout.block(rows, len(rows))
        tol = np.full_like(block["S"], options.tol) if options.tol else engine.tolerance * block["S"]
        task = ArrayTask(layout.shape(block), layout.model(block), tol, candidate.settings, options.greeks)
        solves = layout.example.unknown is not None
        try:
            with np.errstate(all="ignore"):
                estimate = engine.imply_arrays(task, block["price"]) if solves else engine.price_arrays(task)
                if estimate is not None and layout.forward_held:
                    estimate = with_discounting_rho(estimate, block["T"])
                return rows, estimate, estimate and _sound(estimate, task, solves)
        except (Exception, SystemExit) as error:  # The rows go one by one, so that only the culprit is lost.
            logging.getLogger("dslprice").info("%s failed on arrays: %s", engine.name, named_error(error))
            return rows, None, None

    declined = []
    blocks = _blocks(waiting, int(min(_LARGEST_BLOCK, 1 + _BLOCK_SECONDS / max(engine.cost, 1e-9))))
    pool = ThreadPoolExecutor(options.threads)
    try:
        for rows, estimate, sound in (pool.map if options.threads > 1 else map)(answer, blocks):
            if estimate is not None:
                if np.any(estimate.declined):
                    declined.append(_numbered(rows)[estimate.declined & ~sound])
                _record(estimate, rows, sound, candidate.label, out)
    finally:
        pool.shutdown(cancel_futures=True)
    return declined


def _blocks(waiting: NDArray[np.bool_], size: int) -> Iterator[Rows]:
    """The waiting rows in blocks: as a slice, which copies nothing, where none between them is missing."""
    for start in range(0, len(waiting), size):
        part = waiting[start : start + size]
        if part.all():
            yield slice(start, start + len(part))
        elif part.any():
            yield start + np.flatnonzero(part)


def _numbered(rows: Rows) -> NDArray[np.intp]:
    return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows


def _sound(estimate: ArrayEstimate, task: ArrayTask, solves: bool) -> NDArray[np.bool_]:
    """The rows whose answer stands: all of it is there and finite, and its bound meets the tolerance."""
    _check_lengths(estimate, len(task.tol))
    sound = np.isfinite(estimate.price) & (estimate.error >= 0) & (estimate.error <= task.tol)
    others: list[Any] = [estimate.volatility, estimate.volatility_error] if solves else []
    if task.greeks:
        others += [table.get(name) for table in (estimate.greeks, estimate.greek_errors) for name in GREEKS]
    for values in others:
        sound &= values is not None and np.isfinite(values)
    return sound


def _check_lengths(estimate: ArrayEstimate, count: int) -> None:
    """Raise `ValueError` unless the estimate has one entry for each row."""
    columns: list[Any] = [estimate.price, estimate.error, *estimate.greeks.values(), *estimate.greek_errors.values()]
    columns += [values for values in (estimate.volatility, estimate.volatility_error) if values is not None]
    columns += [values for values in (estimate.declined, *estimate.details.values()) if isinstance(values, np.ndarray)]
    if any(values.shape != (count,) for values in columns) or not all(0 <= row < count for row in estimate.problems):
        raise ValueError(f"its answer does not fit the {count} rows of the task")


def _record(estimate: ArrayEstimate, rows: Rows, sound: NDArray[np.bool_], label: str, out: Columns) -> None:
    """Copy a block's sound answers and its problems to their rows."""
    kept: Any = slice(None)
    if estimate.problems or not sound.all():
        numbers = _numbered(rows)
        unanswerable = numbers[list(estimate.problems)]
        out.problems.update(zip(unanswerable.tolist(), estimate.problems.values(), strict=True))
        out.left[unanswerable] = False
        kept = np.flatnonzero(sound)
        rows = numbers[kept]
    if not sound.any():
        return
    out.left[rows] = False
    if label not in out.engines:
        out.engines[label] = np.zeros(len(out.left), bool)
    out.engines[label][rows] = True
    pairs = [(out.price, estimate.price), (out.error, estimate.error)]
    pairs += [(out.column(out.greeks, name), values) for name, values in estimate.greeks.items()]
    pairs += [(out.column(out.greek_errors, name), values) for name, values in estimate.greek_errors.items()]
    if estimate.volatility is not None and estimate.volatility_error is not None:
        pairs.append((out.column(out.solved, "sigma"), estimate.volatility))
        pairs.append((out.column(out.solved_errors, "sigma"), estimate.volatility_error))
    for column, values in pairs:
        column[rows] = values[kept]
    details = out.details.setdefault(label, {})
    for name, detail in estimate.details.items():
        known = details.setdefault(name, None if isinstance(detail, np.ndarray) else detail)
        if not isinstance(known, np.ndarray):
            if not isinstance(detail, np.ndarray) and detail == known:
                continue
            known = details[name] = np.full(len(out.left), known, object)
        known[rows] = detail[kept] if isinstance(detail, np.ndarray) else detail
