"""The mesh in z and the time steps. They are chosen once, so that the grids are nested and extrapolate cleanly.

The constants here are empirical. They set how soon the bound is met, and are no part of it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.numerics.mesh import Concentration, Mesh, density_integral
from dslprice_engines.pde.vecer.account import LAYER_VARIANCE, Account, Periods
from dslprice_engines.pde.vecer.boundary_conditions import domain
from dslprice_engines.pde.vecer.time_scheme import TimeGrid

_CELL = 0.5
"""The coarsest grid's step in asinh(z/width)."""
_KINK_WIDTH = 0.7
_LEAST_WIDTH = 0.02
"""Of the concentrations at the kink and at today's Z, as shares of `Mesher.width`."""
_LAYER_WEIGHT = 0.7
_MOST_LAYERS = 150
_STEPS = 3.0
_STEPS_PER_VARIANCE = 2.0
_SMOOTHED_GRADING = 0.7
"""A period that is graded more steeply than this begins with something like a kink, and is smoothed."""


class Mesher:
    """The coarsest mesh and time grid for an account."""

    def __init__(self, account: Account) -> None:
        z_variances = account.kink_variances
        # While q is on the kink, Z cannot cross it: those last periods need no solving.
        solved = np.nonzero((account.periods.variances > 0) & (z_variances.cumsum() > 0))[0]
        periods = Periods._make(column[solved] for column in account.periods)
        z_variances = z_variances[solved]
        self.time_grid = _time_grid(solved, periods, z_variances)
        self.steps = int(self.time_grid.counts.sum())

        variance = float(periods.variances.sum())
        z_variance = float(z_variances.sum())
        self.width = math.sqrt(z_variance / (1 + variance))
        """The distance over which the payoff's kink has spread by today."""
        concentrations = [Concentration(0.0, _KINK_WIDTH * self.width)]
        if variance > LAYER_VARIANCE:
            concentrations += _along_holding(periods)
        # Near q, Z moves little, and the solution varies over a distance to match.
        local_width = math.sqrt(float(account.periods.z_variances(account.z).sum()) / (1 + variance))
        if local_width < _KINK_WIDTH * self.width:
            concentrations.append(Concentration(account.z, max(local_width, _LEAST_WIDTH * self.width)))
            concentrations.append(Concentration(account.z, 2 * self.width, weight=-1.0))
        # A Z out in the tail needs finer cells: they widen there, while the solution falls ever more steeply.
        deviations = min(abs(account.z) / math.sqrt(z_variance), 3.0)
        low, high = domain(account, periods.holdings[0], z_variance, variance)
        self.mesh = _mesh(low, high, concentrations, _CELL / max(0.6 * deviations, 1.0))
        self._periods = periods
        self._account = account

    def moved_nodes(self, nodes: Array, account: Account) -> Array:
        """The nodes for an account with bumped rates. Those in the layer at a constant q move with it."""
        if account is self._account:
            return nodes
        layers = self.time_grid.periods[(self._periods.rises == 0) & (self._periods.variances > LAYER_VARIANCE)]
        if not layers.size:
            return nodes
        holdings = self._account.periods.holdings[layers]
        moves = account.periods.holdings[layers] - holdings
        clear = np.abs(holdings) > 4 * np.abs(moves)  # Of the kink, whose node stays.
        places, first = np.unique(np.append(holdings[clear], 0.0), return_index=True)
        moved: Array = nodes + np.interp(nodes, places, np.append(moves[clear], 0.0)[first])
        return moved


def _time_grid(solved: NDArray[np.intp], periods: Periods, z_variances: Array) -> TimeGrid:
    """Steps even in the width to which the kink has spread, and more of them where the variance is large."""
    holdings, rises, _, variances = periods
    after = np.sqrt(z_variances.cumsum())
    before = np.concatenate(([0.0], after[:-1]))
    wanted = _STEPS * (after - before) / after[-1] + _STEPS_PER_VARIANCE * variances
    if holdings[0] < 0 < rises[0]:  # As q nears the kink the diffusion there fades, and damps no oscillations.
        wanted[0] *= 1.7
    counts = np.ceil(wanted + 1e-9).astype(np.int64)
    gradings = 2 * before / (before + after)
    # A q that stays long at one value leaves something close to a new kink there.
    gradings[1:] *= np.where(rises[:-1] == 0, np.exp(-variances[:-1]), 1.0)
    if holdings[0] == 0:  # The diffusion at the kink starts from nothing, which grades it enough.
        gradings[0] = 1.0
    smoothed = gradings < _SMOOTHED_GRADING
    smoothed[-1] &= counts[-1] > 1  # Its end is smoothed in any case.
    return TimeGrid(solved, counts, gradings, smoothed)


def _along_holding(periods: Periods) -> list[Concentration]:
    """Concentrations along the path of q, one pair for each run of periods with enough variance to form a layer."""
    enough = max(LAYER_VARIANCE / 2, float(periods.variances.sum()) / _MOST_LAYERS)
    concentrations = []
    run_variance = run_start = last_centre = 0.0
    rows = zip(periods.variances.tolist(), periods.holdings.tolist(), periods.rises.tolist(), strict=True)
    for index, (variance, holding, rise) in enumerate(rows):
        if variance >= enough or run_variance == 0:
            run_variance = 0.0
            run_start = holding
        run_variance += variance
        if run_variance < enough and index < periods.variances.size - 1:
            continue
        centre = 0.5 * (run_start + holding + rise)
        gap = abs(centre - last_centre)
        # A constant q draws the solution's curvature towards itself, as a lognormal's median falls.
        shrinkage = max(math.exp(-0.5 * run_variance - 1.5 * math.sqrt(run_variance)), 1e-7)
        width = max(holding + rise - run_start, gap * shrinkage)
        if width > 1e-11 * abs(centre):  # Rounding would merge the nodes of a thinner layer.
            concentrations.append(Concentration(centre, width, _LAYER_WEIGHT))
            concentrations.append(Concentration(centre, max(gap, 3 * width), -_LAYER_WEIGHT))  # It keeps that local.
            last_centre = centre
        run_variance = 0.0
    return concentrations


def _mesh(low: float, high: float, concentrations: list[Concentration], largest_cell: float) -> Mesh:
    """A mesh with a node on the kink. `low` moves out to a whole number of cells, so that the spacing stays smooth."""
    upper_part = density_integral(concentrations, 0.0, high)
    above = max(math.ceil(upper_part / largest_cell), 3)
    cell = upper_part / above
    lower_part = density_integral(concentrations, low, 0.0)
    below = math.ceil(lower_part / cell)
    width = concentrations[0].width
    for _ in range(6):  # Newton's method: so far out, the kink's concentration is nearly the whole density.
        miss = lower_part - below * cell
        low = width * math.sinh(math.asinh(low / width) + miss)
        if abs(miss) < 1e-9:
            break
        lower_part = density_integral(concentrations, low, 0.0)
    return Mesh(low, high, above + below, concentrations, anchors=[0.0])
