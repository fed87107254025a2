"""When, and at how many spots, a grid takes the value's profiles for plots."""

from __future__ import annotations

PROFILE_POINTS = 201
PROFILE_DEVIATIONS = 2.5
"""A profile spans this many standard deviations of the log return on either side of the spot."""
_INTERVALS, _FEW_INTERVALS = 32, 4
_MANY_REGIMES = 32
"""The contract's life is cut into enough intervals for a surface, or into few where so many regimes must be kept."""


class ProfileTimes:
    """The times at which profiles are still to be taken, as a solution is rolled back from the `horizon`."""

    def __init__(self, horizon: float, regimes: int = 1) -> None:
        intervals = _INTERVALS if regimes < _MANY_REGIMES else _FEW_INTERVALS
        self._due = [horizon * (count / intervals) for count in range(intervals, -1, -1)]

    def take(self, time: float) -> bool:
        """Whether a profile has fallen due by this time. If so it counts as taken."""
        if not self._due or time > self._due[0]:
            return False
        self._due = [due for due in self._due if due < time]
        return True
