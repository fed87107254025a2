"""The bias that the size of the time steps leaves, measured by running the same paths with steps of two sizes."""

from __future__ import annotations

import math

from dslprice_engines.montecarlo.error_budget import STANDARD_ERRORS
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Mean
from dslprice_engines.montecarlo.simulation import Estimator, Sample
from dslprice_engines.montecarlo.vm.interpreter import CHUNK

_PRICE, _LESS_COARSE, _LESS_REQUESTED = range(3)
"""The sample's sums: the price on the finest grid, and its differences from those on the others."""
_MOST_PILOT_PATHS = 65_536


class StepBias:
    """A sample of its own, smaller than the price's, since a difference between coupled paths has little noise.

    The steps are compared with ones twice as long. That says nothing when the user has asked for very few, so those
    are compared with enough steps, and these in turn with ones twice as long. Euler's steps are compared in that way
    with QE steps.
    """

    def __init__(self, priced: Estimator) -> None:
        simulation, grid = priced.simulation, priced.grid
        parts = simulation.refinement_needed()
        self._safety = simulation.problem.step_bias
        self._is_refined = parts > 1 or simulation.with_euler_step is not None
        if self._is_refined:
            fine, requested = grid.refined(parts)
            estimators = [Estimator(simulation, each) for each in (fine, fine.coarsened())]
            estimators.append(Estimator(simulation, requested, simulation.with_euler_step))
            self.sample = Sample(Stream.STEP_BIAS, estimators, [[1, 0, 0], [1, -1, 0], [1, 0, -1]])
        else:
            coarse = priced.coarsened()
            if coarse.grid.exercise_dates != grid.exercise_dates:  # Fewer exercise dates are not a bias.
                priced = Estimator(simulation, grid._replace(exercise_dates=coarse.grid.exercise_dates))
            self.sample = Sample(Stream.STEP_BIAS, [priced, coarse], [[1, 0], [1, -1]])
        self._share_of_paths = 1 / (4 * parts)
        self.work = self.sample.work * self._share_of_paths
        """For each of the price's paths."""

    def keep_up_with(self, paths: int) -> None:
        self.sample.extend_to(max(int(paths * self._share_of_paths), CHUNK))

    def allowance(self, sample: Sample | None = None) -> Mean:
        """The bias to allow for: in the price, or in another figure that was sampled as the price is here."""
        sample = sample or self.sample
        change = sample.mean(_LESS_COARSE)
        if not self._is_refined:
            return Mean(self._safety * abs(change.value), change.standard_error)
        gap = sample.mean(_LESS_REQUESTED)
        bias = self._safety * abs(change.value) + abs(gap.value) + sample.floor(_LESS_REQUESTED)
        return Mean(bias, math.hypot(change.standard_error, gap.standard_error))

    def outweighs_noise(self, paths: int, tol: float) -> bool:
        """Whether a pilot shows, beyond two standard errors, more bias than so many paths would leave noise."""
        self.keep_up_with(min(paths // 4, _MOST_PILOT_PATHS))
        share = self.sample.paths / paths
        noise = STANDARD_ERRORS * self.sample.mean(_PRICE).standard_error * math.sqrt(share)
        noise += self.sample.floor(_PRICE) * share
        bias = self.allowance()
        return bias.value - 2 * self._safety * bias.standard_error > max(noise, 0.5 * tol)
