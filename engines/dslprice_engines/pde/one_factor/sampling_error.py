"""What it can be worth that a grid misses some of a local variance between its nodes and steps."""

from __future__ import annotations

import numpy as np

from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.missed_variance import PeriodProbes
from dslprice_engines.numerics.mesh import graded_times
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.mesher import Mesher
from dslprice_engines.pde.one_factor.solution import Solution

_BULK = np.linspace(-2.0, 2.0, 9)
"""The spots over which the spread of the values is taken, in deviations from today's."""
_MOST_PERIODS = 12
"""Of more periods than this, an even sample is probed."""


def sampling_error(mesher: Mesher, solution: Solution, space_factor: int, time_factor: int) -> float:
    """The share of the variance that is missed, times the spread of the values. A formula's kinks have nodes."""
    domain, volatility = mesher.domain, mesher.problem.volatility
    if not isinstance(volatility, LocalVolatility):
        return 0.0
    total = volatility.total_variance(0.0, mesher.problem.horizon)
    missed = 0.0
    stride = len(mesher.periods) // _MOST_PERIODS + 1
    for k, (start, end, steps, meshes, _) in enumerate(mesher.periods):
        probes = PeriodProbes(volatility, start, end)
        missed += probes.between_steps(graded_times(start, end, steps * time_factor)[::-1].copy())
        for mesh in dict.fromkeys(meshes.values()) if k % stride == 0 and not volatility.formulas else ():
            rows = mesh.spots(space_factor, start, probes.times)
            for spots, times in zip(rows, probes.times.reshape(len(rows), -1), strict=True):
                missed += probes.between_nodes(np.log(spots[spots > 0]), times) * stride / len(rows)
    bulk = np.exp(domain.centre + _BULK * domain.scale(mesher.problem.horizon))
    spread = max(float(np.ptp(np.interp(bulk, today.spots, today.values))) for today in solution.slices.values())
    return error_budget.MISSED_VARIANCE * spread * missed / max(total, missed) if missed else 0.0
