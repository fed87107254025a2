"""What is lost by stopping on a time step and not between two, when all paths stop at nearly the same time.

They do where the drift is strong, and where the best time to stop hardly depends on the spot. Nested grids can then
share their best step, and agree with each other better than with the truth.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice_engines.pde.common.stopping_regions import runs
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.domain import Domain
from dslprice_engines.pde.one_factor.stepping import Block


def stopping_time_error(
    block: Block, sign: float, domain: Domain, start: float, follows_forward: bool, *, obstacle_before: float
) -> float:
    """A bound on that loss, to the holder (+1) or the issuer (−1), within a solved block of the period from `start`."""
    times, nodes = block.times, block.spots[-1]
    multiplier = block.multiplier if sign > 0 else -block.multiplier
    forwards = np.exp(domain.forward(start, np.full(times.size, times[-1]) if follows_forward else times))
    forward_nodes = nodes[:-1].searchsorted(forwards)

    def is_sudden(k: int) -> bool:
        """Whether the boundary that passes the forward after row k crosses half a deviation or more in one step."""
        deviation = domain.deviation(times[k])
        if follows_forward and deviation <= 2 * abs(domain.segment(start).drift) * (times[k] - times[k + 1]):
            return True
        crossed = runs((multiplier[k] > 0) & (multiplier[k + 1] <= 0))
        first, last = next(run for run in crossed if run[0] <= forward_nodes[k] <= run[1])
        return deviation <= 2 * math.log(nodes[max(last, 1)] / (nodes[first] or nodes[1]))

    rows = np.arange(2, times.size - 1)
    passes = (multiplier[rows, forward_nodes[rows]] > 0) & (multiplier[rows + 1, forward_nodes[rows]] <= 0)
    passes &= times[rows - 1] < obstacle_before  # An obstacle that was delayed lifts the value, and BDF2 overshoots.
    losses = [multiplier[k - 1 : k + 3, forward_nodes[k]].max() for k in rows[passes].tolist() if is_sudden(k)]
    return error_budget.STOPPING_BETWEEN_STEPS * float(max(losses, default=0.0))
