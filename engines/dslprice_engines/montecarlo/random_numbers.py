"""Which random numbers serve what. Each is a function of the seed, a stream, a path and a draw's number.

So two scenarios that ask for the same draw get common random numbers, and no two uses ever share one by accident.
"""

from enum import Enum, IntEnum

from dslprice_engines.montecarlo.vm.philox import PAGE

_SLOTS_PER_STEP = 32


class Stream(IntEnum):
    """Independent sets of paths."""

    PRICE = 0
    POLICY = 1
    STEP_BIAS = 2
    GREEKS = 3
    VALUE_FIT = 4
    VALUE_FIT_NESTED = 5
    DUAL = 6
    DUAL_NESTED = 7


class Purpose(Enum):
    """A use of random numbers, with the slots that it owns among a step's 32.

    A purpose may take any number of draws in a step: once its slots are full, it goes on in the same slots of the
    generator's next page.
    """

    DRIVER = range(0, 2)
    MAXIMUM = range(2, 3)
    MINIMUM = range(3, 4)
    MIXTURE_COMPONENT = range(4, 5)
    END_OF_DRIFT = range(5, 6)
    INITIAL_SPOT = range(6, 7)
    TOUCH = range(7, 8)
    KNOCK_IN = range(8, 12)
    EXERCISE_LEVEL = range(12, 14)
    EXPLORATION = range(14, 16)
    KNOCK_OUT = range(16, 32)

    def draw(self, step: int = 0, count: int = 0) -> int:
        """The number of this purpose's draw in a step, after `count` others."""
        slots = self.value
        page, place = divmod(count, len(slots))
        return PAGE * page + _SLOTS_PER_STEP * step + slots[place]
