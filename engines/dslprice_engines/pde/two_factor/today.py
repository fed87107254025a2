"""Read the price and the Greeks off a solved grid, at today's spot and variance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Clause, Declined, Ends, Heston, MayStop, State, amount_of
from dslprice_engines.common.heston_options import HestonOptions
from dslprice_engines.numerics.stencils import derivative, neighbours
from dslprice_engines.pde.common.dated import before_date
from dslprice_engines.pde.two_factor.axis import HAIR, NUDGE
from dslprice_engines.pde.two_factor.layer import Layer

_POINTS = 6
_BUMP = 1e-4


class Edge(NamedTuple):
    """An edge of today's stopping region, in the log of the spot."""

    x: float
    cell: float
    grain: float
    """What it can be worth that the holder stops only on nodes: about Γh²/8, which varies erratically with the grid."""


class Reading(NamedTuple):
    """The price, and the Greeks but rho if they were asked for."""

    values: dict[str, float]
    doubts: dict[str, float]
    """How far interpolation may be out. It is negligible unless a stopping boundary runs between the nodes used."""
    stopped: bool
    """The holder does best to stop at once."""
    edges: list[Edge]


class _Jet(NamedTuple):
    """A layer's value today, and its derivatives in the spot, the variance and time."""

    value: float
    by_spot: float
    by_spot_twice: float
    by_variance: float
    by_time: float
    stopped: bool

    def at(self, spot: float, variance: float, time: float) -> float:
        """The value at small offsets from today's."""
        along_spot = spot * (self.by_spot + 0.5 * spot * self.by_spot_twice)
        return self.value + along_spot + variance * self.by_variance + time * self.by_time


def read(layers: list[Layer], greeks: bool) -> Reading:
    """A careful reading, and its distance from a plainer one."""
    careful, plain = (_Today(layers, points) for points in (_POINTS, _POINTS - 1))
    values, others = careful.values(greeks), plain.values(greeks)
    edges = _edges(layers[0])
    doubts = {name: 2 * abs(values[name] - others[name]) for name in values}
    doubts["price"] += 2 * layers[0].grid.option_error * careful.model.S + max((e.grain for e in edges), default=0.0)
    return Reading(values, doubts, careful.jets[-1].stopped and not careful.clauses, edges)


class _Today:
    """The solution around today's point, with the clauses that apply today."""

    def __init__(self, layers: list[Layer], points: int) -> None:
        grid = layers[0].grid
        self.model, self.contract, self.clauses = grid.model, grid.contract, grid.layout.today
        self.jets = [_jet(layer, points) for layer in layers]
        self.side = self._better_side() if _is_on(self.model.S, grid.layout.stop_jumps, 0.5 * HAIR) else 0
        """+1 or −1 if the stop amount jumps right at the spot, toward its greater side."""

    def _better_side(self) -> int:
        """The spot crosses a jump at once, so the holder can have either side of it."""
        model = self.model
        if model.total_variance(model.v0, self.contract.expiry) <= 0:
            raise Declined("with no volatility and the spot right on a jump, rounding decides the price")
        below, above = (self._stop_amount(model.S * (1 + side * HAIR), model.v0, 0.0) for side in (-1, 1))
        return 1 if above > below else -1

    def _stop_amount(self, spot: float, variance: float, time: float) -> float:
        state = _state(self.model, self.contract.expiry, spot, variance, time)
        return max(float(amount_of(stop, state)) for stop in self.contract.anytime(MayStop))

    def values(self, greeks: bool) -> dict[str, float]:
        price = self._value()
        return {"price": price, **(self._greeks(price) if greeks else {})}

    def _greeks(self, price: float) -> dict[str, float]:
        model, jet = self.model, self.jets[-1]
        if not (self.clauses or jet.stopped):
            vega = 2 * math.sqrt(model.v0) * jet.by_variance
            return {"delta": jet.by_spot, "gamma": jet.by_spot_twice, "vega": vega, "theta": jet.by_time}
        # Today's clauses are formulas and the jets are polynomials, so small differences are accurate.
        ds, dv, dt = _BUMP * model.S, _BUMP * model.v0, _BUMP**1.5 * self.contract.expiry
        down, middle, up = (self._value(spot=(self.side + k) * ds) for k in (-1, 0, 1))  # On one side of a jump.
        gamma = (up - 2 * middle + down) / ds**2
        by_log_variance = (self._value(variance=dv) - self._value(variance=-dv)) / (2 * _BUMP)
        return {
            "delta": (up - down) / (2 * ds) - self.side * ds * gamma,
            "gamma": gamma,
            "vega": 2 * by_log_variance / math.sqrt(model.v0) if dv else 0.0,
            "theta": (self._value(time=dt) - price) / dt,
        }

    def _value(self, spot: float = 0.0, variance: float = 0.0, time: float = 0.0) -> float:
        model = self.model
        state = _state(model, self.contract.expiry, model.S + spot, model.v0 + variance, time)
        live, *waiting = (jet.at(spot, variance, time) for jet in self.jets)
        stops: tuple[Clause, ...] = self.contract.anytime(MayStop)
        if self.jets[0].stopped:
            live = self._stop_amount(model.S * (1 + self.side * HAIR) + spot, model.v0 + variance, time)
        ends = self.contract.anytime(Ends) if waiting else ()  # One that starts today may be past them already.
        clauses = (*stops, *self.clauses, *ends, *stops) if self.clauses else stops
        return float(before_date(clauses, state, live, waiting[0] if waiting else None))


def _is_on(spot: float, jumps: list[float], share: float) -> bool:
    return any(abs(spot / jump - 1) < share for jump in jumps)


def _state(model: Heston, expiry: float, spot: float, variance: float, time: float) -> State:
    return State(model, expiry, spot, time, european=HestonOptions(model, expiry - time).european(spot, variance))


def _jet(layer: Layer, points: int) -> _Jet:
    model, variances = layer.grid.model, layer.grid.variances
    s, v = model.S, model.v0
    rows, stopped = _smooth_rows(layer, careful=points == _POINTS)
    spots, spot, variance = layer.spots[rows], np.array([s]), np.array([v])
    near_spot, near_variance = neighbours(spots, spot, points), neighbours(variances, variance, points)
    along_spot = np.concatenate([derivative(spots, spot, near_spot, n).weights for n in range(3)])
    along_variance = np.concatenate([derivative(variances, variance, near_variance, n).weights for n in range(3)])
    patch = layer.values[rows][np.ix_(near_spot[0], near_variance[0])]
    (value, by_v, by_vv), (by_s, by_sv, _), (by_ss, _, _) = (along_spot @ patch @ along_variance.T).tolist()

    diffusion = v * (0.5 * s * (s * by_ss) + model.rho * model.xi * s * by_sv + 0.5 * model.xi**2 * by_vv)
    drift = (model.r - model.D) * s * by_s + model.kappa * (model.theta - v) * by_v
    state = _state(model, layer.grid.contract.expiry, s, v, 0.0)
    cost = sum(float(amount_of(clause, state)) for clause in layer.costs)
    return _Jet(value, by_s, by_ss, by_v, model.r * value + cost - diffusion - drift, stopped)


def _excess(layer: Layer) -> np.ndarray:
    """The value less the stop amount, at today's variance."""
    assert layer.stop is not None
    return layer.values[:, layer.grid.column] - layer.stop[:, layer.grid.column]


def _edges(layer: Layer) -> list[Edge]:
    """An edge's grain averages out far from it, since the boundary crosses many cells before a path gets there."""
    if layer.stop is None:
        return []
    excess, logs = _excess(layer), np.log(layer.spots / layer.grid.model.S)
    held, edges = excess <= layer.scheme.slack, []
    for i in np.flatnonzero(held[:-1] != held[1:]).tolist():
        node, out = (i, 1) if held[i] else (i + 1, -1)
        if not (0 < node < len(logs) - 1 and 0 <= node + 2 * out < len(logs)):
            continue
        if _is_on(layer.spots[node], layer.grid.layout.stop_jumps, NUDGE):  # The edge is exactly on its node.
            continue
        bend = abs(excess[node + 2 * out] - 2 * excess[node + out] + excess[node])
        cell, distance = abs(logs[node + out] - logs[node]), -out * logs[node]
        felt = math.exp(-(distance**2) / (7 * cell * layer.grid.layout.axes.width)) if distance > -cell else 0.0
        edges.append(Edge(float(logs[node]), float(cell), float(0.15 * bend * felt)))
    return edges


def _smooth_rows(layer: Layer, careful: bool) -> tuple[slice, bool]:
    """The rows around today's spot across which the value is smooth, and whether the holder stops there.

    Its slope jumps where the holder stops on a kink of the stop amount. Only its curvature does at a free boundary,
    which the plain reading ignores.
    """
    if layer.stop is None:
        return slice(None), False
    spot, held = layer.grid.model.S, _excess(layer) <= layer.scheme.slack
    near = neighbours(layer.spots, np.array([spot]), 2)[0]
    if layer.anchored[near].any() and np.abs(layer.spots[near] / spot - 1).min() < 0.5 * HAIR:
        near = near[[np.argmin(np.abs(layer.spots[near] - spot))]]
    stopped = bool(held[near].all())
    walls = np.flatnonzero(held if careful and not stopped else held & layer.anchored)
    first, last = int(walls[walls <= near[0]].max(initial=0)), int(walls[walls > near[0]].min(initial=len(held) - 1))
    rows = slice(first, last + 1) if last - first > 1 else slice(None)
    if not careful:
        stopped = bool(held[rows][neighbours(layer.spots[rows], np.array([spot]), 4)].all()) or (
            stopped and len(near) == 1
        )
    return rows, stopped
