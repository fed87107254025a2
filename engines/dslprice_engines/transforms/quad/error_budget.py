"""The parts of `quad`'s error bound, and its work limits.

    error = the change between runs × SAFETY + a nearby exercise boundary + narrow peaks of a stop amount + a floor

Each run has narrower panels and a wider domain than the last, so the change covers quadrature and truncation. If some
rule holds at every moment, each run also has twice the steps, and the change is that of the extrapolated prices.
"""

from __future__ import annotations

from typing import NamedTuple

SAFETY = 3.0
"""An error that falls as slowly as 1/√n is 2.41 times its last change."""
LEAST_RUNS = 4
"""Extrapolation needs two changes of the extrapolated price, since one can vanish by chance."""
EARLIER_CHANGE = 0.35
"""The weight of the change before last. The leading term left by extrapolation falls by 2^−1.5 in each run."""
LEAST_CONTRACTION = 1.2
"""Changes that fall by less than this in a run follow no law, not even 1/√n, whose factor is 1.41."""
FLOOR = 1e-10
"""As a share of the amounts' size, for each √step: what two runs may share, or agree on by chance."""
ROUNDING = 1e-14
"""Of the log of the spot, which moves a jump; and of a Fourier transform, as a share of its largest value."""
LEAST_SIZE = 1e-3
"""The amounts' size is at least this share of the spot, since an amount such as S − K is rounded as S is."""
DERIVATIVE_NOISE = 100.0
"""What differentiating once does to the floor, per deviation of a step: about the square of a polynomial's degree."""
NEAR_BOUNDARY = 6.0
"""In deviations of a step. Nearer an exercise boundary the 1/n law has not set in, and gamma blends its two sides."""
LATE_LAW = 0.12
"""The extrapolation's error beside an exercise boundary, as a share of what waiting one step loses beyond it. The
pattern is the same for all puts tried and all step sizes, and peaks at 0.06."""
LATE_LAW_DECAY = 1.5
"""In deviations of a step: that error falls by a factor e over less than this distance from the boundary."""
ROUGH_LAW = 0.5
"""Under the 1/√n law, the share of extrapolation's whole correction that is added. Its terms can cancel in the changes:
beside a peak, or where each party loses by waiting. Without it errors reached 2.8 times the bound."""
HIDDEN_WAITING = 1.0
"""In steps of interest on the amounts' size. Between a barrier and a peak that lie two deviations of a step apart a
path stays for one step, and every run stops at once rather than overshoot the peak."""
EDGE_RESOLUTION = 1e-4
"""In deviations of a step: a root that is nearer a panel's end than about this is taken to lie on it."""

# The first run's steps are short enough for the laws that the method assumes.
LEAST_STEPS = 8
MOST_DRIFT = 0.5
"""Per step, in its deviations. With more, a right that is used at once or never is worth nothing on any of the runs."""
MOST_DRIFT_TO_BARRIER = 2.0
"""The same against a continuous barrier, where it only sharpens the density of the time of the touch."""
MOST_INTEREST = 0.25
"""Per step: the rate, the yield or the variance, times the step."""
BARRIER_GAP = 7.5
"""In deviations of a step, between two barriers. A path touches both in one step with a chance below 1e-12."""

DATED_TOLERANCE = 1e-8
"""As a share of the spot. With no extrapolation this costs so little that no looser tolerance is taken."""
MOST_STEPS = 4096
"""In one run."""
ENOUGH_STEPS = 1024
"""No run beyond the least number has more, whatever the tolerance."""
MOST_DATED_RUNS = 4
MOST_PANELS = 40_000
"""On one date."""
MOST_PANELS_OF_ALL_REGIMES = 200_000
"""The same, times the regimes. A step back then takes about 200 MB."""
MOST_WORK = 3_000_000
"""In one run: panels times steps, once for their geometry and once for each regime or right."""
MOST_SOLVES = 50_000
"""Regimes times steps, in one run."""
LEAST_DEVIATION = 1e-7
"""Of a step."""


class Resolution(NamedTuple):
    """The accuracy of one run in the spot."""

    width: float
    """Of a panel, in deviations of the step. Sixteen nodes interpolate a smoothed jump to 1e-8 on the widest."""
    deviations: float
    """The domain leaves out as much probability as a normal law has beyond this."""
    tolerance: float
    """A panel is halved while its last coefficients, weighted by its width, exceed this share of the values."""
    least_spot: float
    """The share of today's spot that stands for 0, once dividends have wiped the spot out."""

    @classmethod
    def at(cls, level: float) -> Resolution:
        """The resolution of a level from 0 up. Each whole level cuts every error tenfold, or to rounding."""
        return cls(3.4 * 0.8**level, 6.6 + 0.5 * level, max(1e-7 * 0.03**level, 1e-12), 1e-9 * 0.01**level)
