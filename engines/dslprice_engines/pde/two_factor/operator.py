"""The operators in finite differences, split as the scheme takes them. Heston's is

    A V = ½ v S² V_SS + (r − D) S V_S − r V  +  ½ xi² v V_vv + kappa (theta − v) V_v  +  rho xi v S V_Sv

In the spot it has three points and is exact on linear payoffs. In the variance, where values are smooth and every line
shares one matrix, it has five points and fourth order, so that few nodes are needed.

Near |rho| = 1 the three second derivatives all but cancel across the direction of diffusion, and so must their errors.
So the mixed derivative takes the slope in the spot whose square is the three-point second difference, to fourth order.
The three-point slope would leave a diffusion across that direction, of order h², that outweighs the true one.

On two assets each direction has those terms in the spot, with its own variance, and A₀ is rho σ₁ σ₂ S₁ S₂ V_S₁S₂.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, HasSquareRootVariance, SquareRootProcess, Values
from dslprice_engines.numerics.stencils import derivative
from dslprice_engines.pde.two_factor.kernels import FactorTerms, SpotTerms

_FIVE_POINT_SHARE = 0.75
"""That slope errs by h²·V‴/24, a quarter of what three points do. Any greater share would be unstable at |rho| = 1."""


def spot_terms(spots: Array, rate: float, drift: Values, factor: int) -> SpotTerms:
    """A₁ = ½ v S² ∂²/∂S² + drift·S ∂/∂S − rate, where `drift` is r − D less the speed of each node's log.

    At both ends the value is taken to be linear in the spot.
    """
    gaps, inner = np.diff(spots), spots[1:-1]
    drift = np.broadcast_to(drift, spots.shape)
    slope, least_variance = np.zeros((2, len(spots)))
    slope[1:-1] = inner / (gaps[1:] + gaps[:-1])
    diffusion = np.zeros((2, len(spots)))
    diffusion[0, 1:-1] = slope[1:-1] * (inner / gaps[:-1])
    diffusion[1, 1:-1] = slope[1:-1] * (inner / gaps[1:])
    drifts = np.array([[-1.0], [1.0]]) * (drift * slope)
    drifts[1, 0] = drift[0] * spots[0] / gaps[0]
    drifts[0, -1] = -drift[-1] * spots[-1] / gaps[-1]
    # Near v = 0 only drift is left, and central differences would spread wiggles from every barrier. The coarsest grid
    # gets just enough extra variance to be monotone. Finer ones get the same times h², which extrapolation removes.
    downwind_gaps = np.where(drift[1:-1] > 0, gaps[:-1], gaps[1:])
    least_variance[1:-1] = factor * np.abs(drift[1:-1]) * downwind_gaps / inner
    mixed = np.outer([0.0, -1.0, 0.0, 1.0, 0.0], slope)
    mixed[:, 2:-2] += _FIVE_POINT_SHARE * (spots * _bands(spots, order=1, below=2, above=2) - mixed)[:, 2:-2]
    return SpotTerms(diffusion, drifts, np.full(len(spots), rate), mixed, least_variance, 1 / factor**2)


def with_local_variance(terms: SpotTerms, variances: Values) -> SpotTerms:
    """The terms of a spot whose variance goes by its own row. That of every column must then be 1."""
    raised = variances + terms.viscosity * np.maximum(terms.least_variance - variances, 0.0)
    return terms._replace(diffusion=raised * terms.diffusion, slope=np.sqrt(variances) * terms.slope, viscosity=0.0)


def second_spot_terms(terms: SpotTerms, correlation: float) -> FactorTerms:
    """A₂ and its factor of the mixed derivative, from a second spot's terms `with_local_variance` and with no rate."""
    below, above = terms.diffusion + terms.drift
    bands = np.zeros(terms.slope.shape)
    bands[1:4] = below, -below - above, above
    return FactorTerms(np.ones(len(below)), bands, correlation * terms.slope)


def variance_terms(process: SquareRootProcess, variances: Array) -> FactorTerms:
    """A₂ = ½ xi² v ∂²/∂v² + kappa (theta − v) ∂/∂v, and the factor rho xi v ∂/∂v of the mixed derivative.

    At both ends the drift points inward, and only it is kept. At v = 0 that is the equation itself, which holds
    whether or not the Feller condition does.
    """
    drift = process.kappa * (process.theta - variances)
    diffusion = 0.5 * process.xi**2 * variances
    central = _bands(variances, order=1, below=2, above=2)
    upwind = np.where(drift > 0, _bands(variances, 1, below=1, above=2), _bands(variances, 1, below=2, above=1))
    # Where drift outweighs diffusion, central differences would let wiggles live. The blend keeps fourth order.
    convection = np.abs(drift) * np.gradient(variances)
    upwind_share = convection / (convection + 4 * diffusion + np.finfo(float).tiny)
    second = diffusion * _bands(variances, order=2, below=2, above=2)
    mixed = process.rho * process.xi * variances * central
    second[:, [0, -1]] = mixed[:, [0, -1]] = 0.0
    return FactorTerms(variances, second + drift * (upwind_share * upwind + (1 - upwind_share) * central), mixed)


def operator_today(model: HasSquareRootVariance, derivatives: Array) -> float:
    """A V at today's spot and variance, given V differentiated i times in the spot and j in the variance at [i, j]."""
    (value, by_v, by_vv), (by_s, by_sv, _), (by_ss, _, _) = derivatives.tolist()
    process = model.variance_process()
    rate, dividend_yield = model.forward_rates(0.0)
    s, v = model.S, process.v0
    diffusion = v * (0.5 * s * (s * by_ss) + process.rho * process.xi * s * by_sv + 0.5 * process.xi**2 * by_vv)
    drift = (rate - dividend_yield) * s * by_s + process.kappa * (process.theta - v) * by_v
    return float(diffusion + drift - rate * value)


def _bands(nodes: Array, order: int, below: int, above: int) -> Array:
    """A derivative from so many neighbours on each side, or as many as there are, and from three nodes at least."""
    bands = np.zeros((5, len(nodes)))
    for rows, neighbours in _stencils(len(nodes), below, above):
        indices, weights = derivative(nodes, nodes[rows], neighbours, order)
        bands[indices - rows[:, None] + 2, rows[:, None]] = weights
    return bands


@lru_cache(maxsize=256)
def _stencils(size: int, below: int, above: int) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """For each length of stencil, the nodes that have it, and a row of neighbours for each of those."""
    centres = np.arange(size)
    first = np.clip(centres - below, 0, size - 3)
    lengths = np.clip(centres + above, 2, size - 1) - first + 1
    by_length = {length: centres[lengths == length] for length in range(3, below + above + 2)}
    return [(rows, first[rows, None] + np.arange(length)) for length, rows in by_length.items()]
