"""Early exercise where someone stops on a kink or a jump that lies on a level of the second spot."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, Party
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.two_factor.early_exercise import EarlyExercise
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.operator import second_spot_terms
from dslprice_engines.pde.two_factor.scheme import CraigSneyd


class TwoWayExercise(EarlyExercise):
    """The correction must be solved across a kink. So on the columns `on_kink` it is solved along the second spot."""

    def __init__(
        self,
        terms: list[SpotTerms],
        scheme: CraigSneyd,
        parties: Iterable[Party],
        tie: float,
        on_kink: NDArray[np.bool_],
    ) -> None:
        """`terms` are those of each axis, which the caller keeps up to date."""
        super().__init__(scheme, parties, tie, share=1.0)
        self._terms = terms
        self._on_kink = on_kink
        transposed = CraigSneyd(len(on_kink), second_spot_terms(terms[0], 0.0))
        self._transposed = EarlyExercise(transposed, self.multipliers, tie, share=1.0)

    def correct(self, values: Array, party: Party, spot: SpotTerms, span: float, damped: bool) -> None:
        on_kink, transposed, absent = self._on_kink, self._transposed, SIGNS[party] * NO_OBSTACLE
        obstacle, multiplier = self.obstacles[party], self.multipliers[party]
        transposed.obstacles[party] = np.where(on_kink, obstacle, absent).T
        transposed.multipliers[party][:] = (multiplier * on_kink).T
        transposed.correct(values.T, party, self._terms[1], span, damped)
        multiplier[:, on_kink] = 0.0
        self.obstacles[party] = np.where(on_kink, absent, obstacle)
        super().correct(values, party, spot, span, damped)
        self.obstacles[party] = obstacle
        multiplier += transposed.multipliers[party].T
