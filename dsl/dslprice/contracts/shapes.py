"""Textbook products, for engines whose method fits only those.

A shape is recognised from clauses, so a user's own contract can have one. It describes the whole contract: a
released shape never gains a field that changes the price. `side` is +1 for a call and −1 for a put, strikes are
positive unless stated, and so is the expiry.
"""

from __future__ import annotations

from typing import ClassVar

from attrs import frozen

from dslprice.contracts.expressions import Path


class Shape:
    """A textbook product."""

    __slots__ = ()
    plural: ClassVar[str]
    """What to call such contracts when an engine declines another."""


@frozen
class European(Shape):
    """Pays max(side·(S − strike), 0) at expiry."""

    plural = "European calls and puts"
    side: int
    strike: float
    expiry: float


@frozen
class Digital(Shape):
    """Pays `cash` at expiry if side·(S − strike) > 0."""

    plural = "digitals"
    side: int
    strike: float
    expiry: float
    cash: float


@frozen
class American(Shape):
    """A call or put that may be exercised at any time up to expiry."""

    plural = "American calls and puts"
    side: int
    strike: float
    expiry: float


@frozen
class Perpetual(Shape):
    """An American option with no expiry."""

    plural = "perpetual calls and puts"
    side: int
    strike: float


@frozen
class Bermudan(Shape):
    """May be exercised on `dates`, and pays at expiry whether or not that is one of them."""

    plural = "Bermudan calls and puts"
    side: int
    strike: float
    expiry: float
    dates: tuple[float, ...]


@frozen
class Installment(Shape):
    """A European option kept by paying `rate` (above 0) per year, which the holder may drop for nothing."""

    plural = "European continuous installments"
    side: int
    strike: float
    expiry: float
    rate: float


@frozen
class AmericanInstallment(Shape):
    """An `Installment` that may also be exercised at any time."""

    plural = "American continuous installments"
    side: int
    strike: float
    expiry: float
    rate: float


@frozen
class Barrier(Shape):
    """One or two flat barriers, watched continuously. Engines meet it with the spot strictly between them."""

    plural = "continuous flat barriers"
    option: European | Digital
    knock_in: bool
    lower: float | None
    upper: float | None
    rebate: float
    """Paid at the hit by a knock-out; paid at expiry, if never hit, by a knock-in."""


@frozen
class Asian(Shape):
    """Pays max(side·(average − spot_weight·S − strike), 0) at expiry, on the arithmetic average.

    A fixed strike has `spot_weight` 0. A floating strike has `spot_weight` 1, `strike` 0 and the opposite side to
    its name: the floating call, max(S − average, 0), has side −1. Either number may be negative.
    """

    plural = "arithmetic Asians"
    side: int
    strike: float
    expiry: float
    average: Path
    spot_weight: float


@frozen
class GeometricAsian(Shape):
    """As `Asian`, on the geometric average."""

    plural = "geometric Asians"
    side: int
    strike: float
    expiry: float
    average: Path
    spot_weight: float


@frozen
class Lookback(Shape):
    """Watched continuously from today.

    With a strike, the call pays on the maximum and the put on the minimum. Without one (floating), the call pays
    S − minimum and the put maximum − S. `extreme` is that statistic before today; today's spot counts too.
    """

    plural = "continuous lookbacks"
    side: int
    strike: float | None
    expiry: float
    extreme: float | None
