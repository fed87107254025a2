"""When, and at how many spots, a grid takes the value's profiles for plots."""

from __future__ import annotations

PROFILE_POINTS = 201
PROFILE_DEVIATIONS = 2.5
"""A profile spans this many standard deviations of the log return on either side of the spot."""
_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
"""Of the contract's life."""


class ProfileTimes:
    """The times at which profiles are still to be taken, as a solution is rolled back from the `horizon`."""

    def __init__(self, horizon: float) -> None:
        self._due = [share * horizon for share in _SHARES]

    def take(self, time: float) -> bool:
        """Whether a profile has fallen due by this time. If so it counts as taken."""
        if not self._due or time > self._due[0]:
            return False
        self._due = [due for due in self._due if due < time]
        return True
