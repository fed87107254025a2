"""A tracer on which chosen random numbers are replaced, and the choice of those that make up a step's shock."""

from __future__ import annotations

from dslprice_engines.montecarlo.path_statistics import is_watching
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm import interpreter
from dslprice_engines.montecarlo.vm.tracer import Tracer, Vector

MOST_PRODUCT_DIMENSIONS = 2
"""Of a nested product rule. Its nodes multiply with each, so further numbers are left to chance."""


class SteeredTracer(Tracer):
    """A tracer whose draws in `given` come from standard normals of the caller's choosing."""

    def __init__(self) -> None:
        super().__init__()
        self.given: dict[int, Vector] = {}
        self._inputs = 0

    def next_input(self) -> Vector:
        self._inputs += 1
        return self.load(self._inputs - 1)

    def normal(self, draw: int) -> Vector:
        return self.given[draw] if draw in self.given else super().normal(draw)

    def uniform(self, draw: int) -> Vector:
        return self.emit(interpreter.CDF, self.given[draw]) if draw in self.given else super().uniform(draw)


def shock_draws(problem: Problem, step: Step) -> list[int]:
    """The draws that move the state most in a step: the drivers, and then those of continuous extremes."""
    drivers = [step.draw(Purpose.DRIVER, driver) for driver in range(problem.process.drivers)]
    if problem.watches_figures:
        return drivers
    kinds = {path.kind for path in problem.timeline.statistics if is_watching(path, step.start)}
    extremes = [step.draw(Purpose[kind.upper()]) for kind in ("maximum", "minimum") if kind in kinds]
    return drivers + extremes[: max(MOST_PRODUCT_DIMENSIONS - len(drivers), 0)]
