"""Every place where a price, known only within its error, meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from attrs import frozen

Gap = Callable[[float], tuple[float, float] | None]
"""x → (price − target, the price's error), or `None` where there is no price."""
Points = dict[float, tuple[float, float]]
"""What `Gap` gave, by rising x."""

_NARROW = 0.05
"""Values within this share of their bracket are one place."""


@frozen
class Root:
    value: float
    error: float
    flat_to: float | None = None
    """If the target is met on a whole stretch, its other end; `value` is the end at which the price leaves it."""


class _Hole(Exception):
    """The search met a value with no price."""


def extend(gap: Gap, points: Points, beyond: Sequence[float]) -> list[float]:
    """As many of the values `beyond` one end of `points` as may lead to a root.

    That is all while the target has never been met, and afterwards as long as the price heads for it.
    """
    if not beyond or len(points) < 2:
        return []
    outward = [points[x] for x in sorted(points, reverse=beyond[0] < min(points))]
    for count, x in enumerate(beyond):
        (inner, inner_error), (outer, outer_error) = outward[-2:]
        nearing = _sign(outer, outer_error) * (inner - outer) > inner_error + outer_error
        never_met = {_sign(*point) for point in outward} in ({1}, {-1})
        if not (nearing or never_met) or (found := gap(x)) is None:
            return list(beyond[:count])
        outward.append(found)
    return list(beyond)


def scan(gap: Gap, values: Sequence[float]) -> Points:
    """The gap at the rising values, and at each extremum between them where the price turns toward the target."""
    from scipy.optimize import minimize_scalar

    points = {x: found for x in values if (found := gap(x)) is not None}
    priced = list(points)
    for left, middle, right in zip(priced, priced[1:], priced[2:], strict=False):
        height, error = points[middle]
        side = math.copysign(1.0, height)
        sides = [side * points[x][0] - abs(height) for x in (left, right)]
        if min(sides) >= 0 and max(sides) > 4 * (error + points[left][1] + points[right][1]) and min(sides) > 0:
            try:
                options = {"xatol": 1e-4 * (right - left), "maxiter": 25}
                top = minimize_scalar(
                    _signed, args=(gap, side), bounds=(left, right), method="bounded", options=options
                )
                points[float(top.x)] = _at(gap, float(top.x))
            except _Hole:
                continue
    return dict(sorted(points.items()))


def roots(gap: Gap, points: Points) -> Iterator[Root]:
    """The roots that the scanned `points` reveal, rising. `gap` may be more accurate than the scan was."""
    runs = [(sign, list(xs)) for sign, xs in groupby(points, lambda x: _sign(*points[x]))]
    for index, (sign, xs) in enumerate(runs):
        before = runs[index - 1] if index else None
        after = runs[index + 1] if index + 1 < len(runs) else None
        try:
            if (
                sign == 0
                and before
                and after
                and before[0] != after[0]
                and _is_one_place(xs, before[1][-1], after[1][0])
            ):
                yield from _crossing(gap, before[1][-1], after[1][0])
            elif sign == 0:
                yield _stretch(gap, xs, before[1][-1] if before else None, after[1][0] if after else None)
            elif after and after[0] == -sign:
                yield from _crossing(gap, xs[-1], after[1][0])
        except _Hole:
            continue


def _is_one_place(inside: list[float], low: float, high: float) -> bool:
    """Whether the values that meet the target are one answer rather than a stretch, beside those that do not."""
    return inside[-1] - inside[0] <= _NARROW * (high - low)


def _sign(height: float, error: float) -> int:
    return 0 if abs(height) <= error else 1 if height > 0 else -1


def _at(gap: Gap, x: float) -> tuple[float, float]:
    if (found := gap(float(x))) is None:
        raise _Hole
    return found


def _signed(x: float, gap: Gap, side: float) -> float:
    return side * _at(gap, x)[0]


def _crossing(gap: Gap, low: float, high: float) -> Iterator[Root]:
    """The root between two points of opposite sign, unless the price only jumps across the target there."""
    from scipy.optimize import brentq

    def height(x: float) -> float:
        value, error = _at(gap, x)
        return 0.0 if abs(value) <= error / 100 else value

    if height(low) * height(high) > 0:
        return
    x = float(brentq(height, low, high, xtol=1e-14 * (high - low), rtol=1e-14, maxiter=60, disp=False))
    left, error = _at(gap, x)
    mean_slope = abs(height(high) - height(low)) / (high - low)
    if abs(left) > 2 * error + mean_slope * (1e-13 * abs(x) + 1e-11 * (high - low)):
        return
    # Widen until the price is clear of its error on both sides: between those, any value may be the answer.
    reach = max(4 * error / mean_slope, 1e-13 * abs(x), 1e-300)
    while reach < high - low:
        ends = [_at(gap, end) for end in (max(x - reach, low), min(x + reach, high))]
        if all(_sign(*end) or not low < x + way * reach < high for way, end in zip((-1, 1), ends, strict=True)):
            rises = [abs(value - left) / reach for value, _ in ends]
            yield Root(x, min(reach, (error + abs(left)) / max(min(rises), 1e-300)))
            return
        reach *= 4
    yield Root(x, high - low)


def _stretch(gap: Gap, inside: list[float], before: float | None, after: float | None) -> Root:
    """The target is met, within the error, at all of `inside`."""
    low, low_error = (inside[0], 0.0) if before is None else _edge(gap, inside[0], before)
    high, high_error = (inside[-1], 0.0) if after is None else _edge(gap, inside[-1], after)
    if high - low < 1e-2 * abs((inside[-1] if after is None else after) - (before or 0.0)) and (before, after) != (
        None,
        None,
    ):
        return Root(inside[0], max(high - low, low_error, high_error))
    return Root(high, high_error, low) if before is None else Root(low, low_error, high)


def _edge(gap: Gap, inside: float, outside: float) -> tuple[float, float]:
    """Where the price leaves the target. It may leave tangentially, so the error is the way to four times as far."""
    edges = []
    for clearance in (1, 4):
        near, far = inside, outside
        for _ in range(20):
            middle = (near + far) / 2
            height, error = _at(gap, middle)
            near, far = (middle, far) if abs(height) <= clearance * error else (near, middle)
        edges.append(near)
    return edges[0], 2 * abs(edges[1] - edges[0]) + abs(far - near)
