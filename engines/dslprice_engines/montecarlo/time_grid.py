"""The steps along which paths are drawn, and the coarser, finer and later grids that share their random numbers."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer


class Step(NamedTuple):
    """One time step, in years from today."""

    start: float
    end: float
    fine_steps: tuple[int, ...]
    """The places of the steps that it spans on the finest grid. They number its random draws."""
    date: float
    """The date by which rules know its end. That is `end`, unless the steps were squeezed to find theta."""

    @property
    def length(self) -> float:
        return self.end - self.start

    def draw(self, purpose: Purpose, count: int = 0) -> int:
        return purpose.draw(self.fine_steps[0], count)

    def normal(self, tracer: Tracer, driver: int, purpose: Purpose = Purpose.DRIVER) -> Traced:
        """The standardised increment of one Brownian motion over the step."""
        increments = (tracer.normal(purpose.draw(step, driver)) for step in self.fine_steps)
        return sum(increments, 0.0) * len(self.fine_steps) ** -0.5


class TimeGrid(NamedTuple):
    """The steps from today to expiry."""

    steps: tuple[Step, ...]
    exercise_dates: frozenset[float]
    """The dates before expiry on which the holder is offered the contract's rights."""

    @property
    def times(self) -> list[float]:
        return [self.steps[0].start, *(step.end for step in self.steps)]

    def coarsened(self) -> TimeGrid:
        """Every two steps as one, driven by the same random numbers."""
        pairs = zip(self.steps[::2], self.steps[1::2], strict=True)
        steps = tuple(Step(a.start, b.end, a.fine_steps + b.fine_steps, b.date) for a, b in pairs)
        return TimeGrid(steps, self.exercise_dates & {0.0, *(step.date for step in steps)})

    def refined(self, parts: int) -> tuple[TimeGrid, TimeGrid]:
        """Every step cut into so many; and the steps as they are, but driven by the same random numbers as those."""
        fine, whole = [], []
        for n, step in enumerate(self.steps):
            places = range(n * parts, (n + 1) * parts)
            ends = pairwise([*(step.start + step.length * part / parts for part in range(parts)), step.end])
            fine += [Step(start, end, (place,), end) for place, (start, end) in zip(places, ends, strict=True)]
            whole.append(step._replace(fine_steps=tuple(places)))
        return self._replace(steps=tuple(fine)), self._replace(steps=tuple(whole))

    def starting_at(self, time: float, first_date: float) -> TimeGrid:
        """The same dates, seen from a later moment: the steps before the first of them shrink alike."""

        def moved(t: float) -> float:
            return time + t * (1 - time / first_date) if t < first_date else t

        return self._replace(steps=tuple(s._replace(start=moved(s.start), end=moved(s.end)) for s in self.steps))
