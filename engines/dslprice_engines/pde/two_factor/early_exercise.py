"""The step condition of rights that hold at every moment, by Ikonen and Toivanen's operator splitting.

Their correction after a step is local. At a kink or a jump of the obstacle, where the multiplier is concentrated on
one node, it would then lag by many steps. So here it is solved along the first spot, by policy iteration.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dslprice.plugin import Array, Party, Values
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.two_factor.kernels import Complementarity, SpotTerms, iterate_policy
from dslprice_engines.pde.two_factor.scheme import CraigSneyd, Edge, Given

TIE = 1e-13
"""A gain from stopping below this share of the spot is rounding."""
BETTER: dict[Party | None, np.ufunc] = {"holder": np.maximum, "issuer": np.minimum}
"""Of two of the holder's values, the one that a party prefers."""


class EarlyExercise:
    """One regime's obstacles, and the time step that keeps its values between them. There may be none.

    The correction takes `share` of the spot's diffusion to act across the boundary. Near |rho| = 1 little does across a
    smooth one, which diffusion can run along, and to take all of it would leave an error that refining hardly reduces.
    """

    def __init__(self, scheme: CraigSneyd, parties: Iterable[Party], tie: float, share: float) -> None:
        """A party who gains less than `tie` by changing their mind need not."""
        self.scheme = scheme
        self.tie = tie
        self._share = share
        shape = scheme.work.change.shape
        self.obstacles: dict[Party, Array] = {}
        """By party, the exercise value on the nodes, as the holder sees it."""
        self.multipliers = {party: np.zeros(shape) for party in parties}
        """By party, the Lagrange multiplier per year, which is positive just where they stop. It is a source in the
        next step, so that all the stages feel it."""
        if self.multipliers:
            least, trial = np.zeros((2, *shape))
            self._problem = Complementarity(scheme.work.right_side, least, scheme.work.change, trial)

    def set_obstacle(self, party: Party, obstacle: Array) -> None:
        """Where the right has lapsed the multiplier is let go. Obstacles that cross on a jump meet at the first's."""
        if (has_lapsed := SIGNS[party] * obstacle <= NO_OBSTACLE).any():
            self.multipliers[party][has_lapsed] = 0.0
        first = next(iter(self.multipliers))
        self.obstacles[party] = obstacle if party == first else BETTER[first](obstacle, self.obstacles[first])

    def clipped(self, values: Values, nodes: Edge | slice = np.s_[:]) -> Values:
        """What the rights make of the continuation values on some nodes."""
        for party, obstacle in self.obstacles.items():
            values = BETTER[party](values, obstacle[nodes])
        return values

    def excesses(self, values: Array) -> dict[Party, Array]:
        """By party, what they would lose by stopping."""
        return {party: SIGNS[party] * (values - obstacle) for party, obstacle in self.obstacles.items()}

    def step(
        self, values: Array, spot: SpotTerms, span: float, flow: Values | None, given: Given, damped: bool
    ) -> None:
        """Take the scheme's step, then correct it. A party who may stop does so just before a barrier, if that pays."""
        if not self.multipliers:
            self.scheme.step(values, spot, span, flow, given, damped)
            return
        sources = [own if party == "holder" else -own for party, own in self.multipliers.items()]
        first, *others = sources if flow is None else [*sources, flow]
        given = {edge: self.clipped(value, edge) for edge, value in given.items()}
        self.scheme.step(values, spot, span, sum(others, first), given, damped)
        for party, multiplier in self.multipliers.items():
            self.correct(values, party, spot, span, damped)
            for edge, value in given.items():
                values[edge], multiplier[edge] = value, 0.0
        for party, obstacle in self.obstacles.items():
            BETTER[party](values, obstacle, out=values)

    def correct(self, values: Array, party: Party, spot: SpotTerms, span: float, damped: bool) -> None:
        """Solve one party's complementarity problem in their own values, and renew their multiplier."""
        problem, multiplier, obstacle = self._problem, self.multipliers[party], self.obstacles[party]
        implicit = self._share * (span if damped else 0.5 * span)
        # With the drift taken upwind the matrix is monotone, and policy iteration cannot cycle.
        upwind = spot._replace(drift=spot.drift + np.abs(spot.drift))
        np.multiply(multiplier, span, out=problem.previous)
        np.subtract(*((obstacle, values) if party == "holder" else (values, obstacle)), out=problem.least)
        np.copyto(problem.multiplier, problem.previous)
        iterate_policy(upwind, self.scheme.factor.variances, implicit, problem, self.tie, self.scheme.work.spot_lu)
        np.divide(problem.multiplier, span, out=multiplier)
        (np.add if party == "holder" else np.subtract)(values, problem.change, out=values)
