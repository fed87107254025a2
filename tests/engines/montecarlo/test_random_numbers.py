"""No two uses of random numbers share a draw."""

import numpy as np

from dslprice_engines.montecarlo.random_numbers import Purpose, Stream
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Tracer


def test_every_stream_purpose_step_and_count_has_numbers_of_its_own():
    tracer = Tracer()
    draws = [purpose.draw(step, count) for purpose in Purpose for step in (0, 1, 20_000) for count in range(20)]
    program = Program(tracer, [tracer.uniform(draw) for draw in draws], antithetic=False)
    numbers = np.array([program.run(Block(0, stream, 0, 1))[:, :4] for stream in Stream])
    assert np.unique(numbers).size == numbers.size
