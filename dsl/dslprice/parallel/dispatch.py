"""Value trades in this process, on several cores or on a Dask cluster, with the same digits everywhere."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import attrs

from dslprice.analytics.valuing import value_trades
from dslprice.language.blocks import Interleaved
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry

if TYPE_CHECKING:
    from dslprice.parallel.partition import Batch


def value_all(
    trades: Sequence[Trade],
    options: Options,
    registry: Registry,
    jobs: int = 1,
    scheduler: Any = None,
    progress: Callable[[int], object] | None = None,
) -> Sequence[Valuation]:
    """One valuation for each trade, in order. Raises `ClusterError`.

    `scheduler` is a Dask scheduler's address or a `Client`. `progress` is told how many trades are done so far.
    """
    if isinstance(trades, Interleaved):
        return _value_book(trades, options, registry, jobs, scheduler, progress or (lambda count: None))
    if scheduler is None and len(trades) <= 1:  # The usual case loads nothing more.
        threaded = options if jobs == options.threads else attrs.evolve(options, threads=jobs)
        valuations = value_trades(trades, threaded, registry)
        if progress:
            progress(len(trades))
        return valuations
    done: dict[int, list[Valuation]] = {}
    count = 0
    with closing(_results(trades, options, registry, jobs, scheduler)) as results:
        for batch, valuations in results:
            done[batch.start] = valuations
            count += len(valuations)
            if progress:
                progress(count)
        return [valuation for start in sorted(done) for valuation in done[start]]


def _value_book(
    trades: Interleaved[Trade],
    options: Options,
    registry: Registry,
    jobs: int,
    scheduler: Any,
    progress: Callable[[int], object],
) -> Sequence[Valuation]:
    """As `value_all`: the blocks in arrays, and then one by one whatever is in none or is left by an engine."""
    from dslprice.parallel.blocks import value_blocks

    threaded = attrs.evolve(options, threads=jobs if scheduler is None else 1)
    blocks, left = value_blocks(trades, threaded, registry, scheduler, progress)
    done = len(trades) - len(left)
    singles = value_all(left, options, registry, jobs, scheduler, lambda count: progress(done + count)) if left else []
    return Interleaved(singles, blocks) if blocks else singles


def _results(
    trades: Sequence[Trade], options: Options, registry: Registry, jobs: int, scheduler: Any
) -> Generator[tuple[Batch, list[Valuation]], None, None]:
    """Each batch with its valuations, in any order: from the cluster, the worker pool or this process."""
    from dslprice.parallel.partition import partition

    options = attrs.evolve(options, threads=1)
    batches = partition(trades, options, registry)
    if scheduler is not None:
        from dslprice.parallel.cluster import on_cluster

        yield from on_cluster(trades, batches, options, registry, scheduler)
    elif jobs > 1 and sum(not batch.is_light for batch in batches) > 1:
        from dslprice.parallel.worker_pool import on_cores

        yield from on_cores(trades, batches, options, registry, jobs)
    else:
        options = attrs.evolve(options, threads=jobs)
        for batch in batches:
            yield batch, value_trades(batch.of(trades), options, registry)
