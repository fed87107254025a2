"""Value a book's blocks in arrays, here or on a cluster, and set its other trades apart. Importing this loads numpy."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from operator import itemgetter
from typing import Any

import numpy as np

from dslprice.analytics.blocks import Figures, ValuationBlock, figures_of, valuation_blocks
from dslprice.language.blocks import Indices, Interleaved, TradeBlock, blocks_of, singles_of
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.registry.loading import Registry


def value_blocks(
    trades: Interleaved[Trade], options: Options, registry: Registry, scheduler: Any, progress: Callable[[int], object]
) -> tuple[list[tuple[Indices, ValuationBlock]], list[Trade]]:
    """The blocks of valuations with their positions, and in order all the trades that must still be priced singly."""
    placed = blocks_of(trades)
    found: dict[int, list[Figures]] = {}
    done = 0
    with closing(_figures([block for _, block in placed], options, registry, scheduler)) as results:
        for number, figures in results:
            found[number] = figures
            progress(done := done + sum(len(each.rows) for each in figures))
    valued = []
    left = list(zip(trades.single_positions.tolist(), singles_of(trades), strict=True))
    for number, (positions, block) in enumerate(placed):
        is_left = np.ones(len(block), bool)
        for valuations in valuation_blocks(block, found[number], registry):
            valued.append((positions[valuations.figures.rows], valuations))
            is_left[valuations.figures.rows] = False
        left += ((positions[index], block[index]) for index in np.flatnonzero(is_left).tolist())
    return valued, [trade for _, trade in sorted(left, key=itemgetter(0))]


def _figures(
    blocks: Sequence[TradeBlock], options: Options, registry: Registry, scheduler: Any
) -> Generator[tuple[int, list[Figures]], None, None]:
    """Each block's number with its figures, in any order."""
    if scheduler is None:
        for number, block in enumerate(blocks):
            yield number, figures_of(block.example, block.values, options, registry)
        return
    from dslprice.parallel.cluster import blocks_on_cluster

    yield from blocks_on_cluster(blocks, options, registry, scheduler)
