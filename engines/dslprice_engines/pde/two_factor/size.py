"""The size of a two-factor grid. Importing this loads no numpy."""

from typing import NamedTuple


class Size(NamedTuple):
    """Cells in the spot, cells in the second factor, and time steps. Defaults stand for settings that are left out."""

    n: int = 200
    nv: int = 50
    m: int = 100

    def __str__(self) -> str:
        return f"{self.n}×{self.nv}×{self.m}"
