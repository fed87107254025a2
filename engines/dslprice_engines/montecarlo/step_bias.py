"""The bias that the size of the time steps leaves, measured by running the same paths with steps of two sizes."""

from __future__ import annotations

import math

from dslprice_engines.montecarlo.sampling import Stream
from dslprice_engines.montecarlo.simulation import Scenario, Study
from dslprice_engines.montecarlo.vm.interpreter import CHUNK

FINE_STEPS = 1024
"""So many steps leave so few paths that the noise dwarfs the bias."""
SAFETY = 2.0
"""For a bias of first order, the change from steps twice as long is the bias itself. More than that is counted, since
the order is lower where the variance sticks near 0 or an amount jumps."""


class StepBias:
    """A sample of its own, smaller than the price's, since a difference between coupled paths has little noise.

    The steps are compared with ones twice as long. That says nothing when the user has asked for very few, so those
    are compared with a sound number of steps, and these in turn with ones twice as long.
    """

    def __init__(self, priced: Scenario) -> None:
        simulation, timeline = priced.simulation, priced.timeline
        parts = simulation.parts_needed()
        if parts > 1:
            fine, whole = timeline.split(parts)
            scenarios = [simulation.scenario(each) for each in (fine, fine.halved(), whole)]
            self._study = Study(Stream.BIAS, scenarios, [[1, 0, 0], [1, -1, 0], [1, 0, -1]])
        else:
            coarse = priced.halved()
            if coarse.timeline.stop_times != timeline.stop_times:  # Fewer chances to stop are not a bias.
                priced = simulation.scenario(timeline._replace(stop_times=coarse.timeline.stop_times))
            self._study = Study(Stream.BIAS, [priced, coarse], [[1, 0], [1, -1]])
        self._share = 1 / (4 * parts)
        self.work = self._study.work * self._share
        """For each of the price's paths."""

    def keep_up_with(self, paths: int) -> None:
        self._study.extend_to(max(int(paths * self._share), CHUNK))

    def measure(self) -> tuple[float, float]:
        """The bias to allow for, and its standard error."""
        change, doubt = self._study.mean(1)
        if len(self._study.moments) == 2:
            return SAFETY * abs(change), doubt
        gap, gap_doubt = self._study.mean(2)
        return SAFETY * abs(change) + abs(gap) + self._study.floor(2), math.hypot(doubt, gap_doubt)

    def outweighs_noise(self, paths: int, tol: float) -> bool:
        """Whether a pilot shows, beyond its own doubt, more bias than a price from so many paths would have noise."""
        self.keep_up_with(min(paths // 4, 65_536))
        study, (bias, doubt) = self._study, self.measure()
        noise = 3 * study.mean()[1] * math.sqrt(study.paths / paths) + study.floor() * study.paths / paths
        return bias - 2 * SAFETY * doubt > max(noise, 0.5 * tol)
