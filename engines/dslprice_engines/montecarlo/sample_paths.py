"""A few paths of the spot, for plots. They come from the generator that prices."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from dslprice.plugin import Array, Contract, Model, Pays, S
from dslprice_engines.montecarlo.paths import PathGenerator
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Tracer


def sample_paths(model: Model, times: Sequence[float], count: int, seed: int) -> Array:
    tracer = Tracer()
    paths = PathGenerator(tracer, Problem.of(Contract(times[-1], (Pays(S),)), model), today=0.0)
    spots = [paths.state.spot]
    for place, (start, end) in enumerate(pairwise(times)):
        paths.advance(Step(start, end, (place,), end))
        paths.enter_date(end)
        spots.append(paths.state.spot)
    block = Block(seed % 2**64, Stream.PRICE, first_chunk=0, chunks=-(-count // CHUNK))
    return Program(tracer, spots, antithetic=False).run(block)[:, :count]
