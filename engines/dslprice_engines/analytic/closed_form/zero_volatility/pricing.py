"""Price any clauses at zero volatility, where the spot has one known path.

The contract lives from its first knock-in to its first knock-out, and the holder takes the best of stopping at any
moment between and of holding on. `anytime` clauses are read on a mesh of times that holds every date and, found by
bisection, both sides of every kink, jump and barrier. So each cell is smooth, and what is left to do is to integrate
the running cost and to close in on a best moment that lies inside a cell.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    GBM,
    BoundaryPoint,
    Clause,
    Contract,
    Costs,
    Declined,
    Ends,
    Estimate,
    Expr,
    MayStop,
    OptionValue,
    Pays,
    Request,
    S,
    Starts,
    State,
    Values,
    amount_of,
    evaluate,
    shapes,
)
from dslprice_engines.analytic.closed_form.zero_volatility.path import KnownPath
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.common.kinks import switches
from dslprice_engines.common.sampled_boundary import times_left
from dslprice_engines.numerics.reals import exprel
from dslprice_engines.numerics.rounded import UNIT

_CELLS = 512
_ZOOMS = 8
_PEAKS = 8
_BEFORE, _AFTER = -1.0, math.inf


class Moment(NamedTuple):
    """On one date come `_BEFORE`, then the dividend and fixings, the dated clauses by their rank, and `_AFTER`."""

    time: Values
    rank: Values

    def follows(self, other: Moment) -> Values:
        return (self.time > other.time) | ((self.time == other.time) & (self.rank > other.rank))


def price_on_one_path(contract: Contract, model: GBM, request: Request) -> Estimate:
    horizon, growth = _horizon(contract, model)
    if growth > 600:
        raise OverflowError
    dates = len(model.dividends) + sum(len(path.times or ()) for path in contract.paths)
    nudge = (8 + 4 * growth + dates) * UNIT
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        walks = [_Walk(contract, KnownPath(contract, model, horizon, shift)) for shift in (0.0, nudge, -nudge)]
        if contract.expiry == math.inf:
            walks.append(_Walk(contract, KnownPath(contract, model, 0.5 * horizon)))
    price = walks[0].value
    error = max(abs(walk.value - price) for walk in walks) + walks[0].error + nudge * (walks[0].size + model.S)
    if not math.isfinite(price + error):
        raise OverflowError
    if contract.expiry == math.inf and abs(walks[-1].value - price) > 1e-9 * model.S:
        raise Declined("the value does not settle as the horizon grows, and may be infinite")
    boundary = None
    if request.boundary and type(contract.shape) is shapes.American and not model.terms():
        boundary = _american_boundary(contract.shape, model)
    notes = ("the holder does best to stop at once",) if walks[0].stops_at_once() else ()
    return Estimate("exact", price + 0.0, error, {"formula": "one known path"}, notes, boundary=boundary)


def _american_boundary(shape: shapes.American, model: GBM) -> tuple[BoundaryPoint, ...]:
    """The discounted payoff turns at most once, so stopping is best where it beats waiting a moment and to expiry."""
    r, D, _ = model.constants()
    points = []
    for time_left in times_left(shape.expiry):
        low, high = (shape.strike, math.inf) if shape.side > 0 else (0.0, shape.strike)
        for wait in (0.0, time_left):
            # Stopping needs spot·gain ≥ cost. Each is what exercise earns or spends, per year of the wait.
            gain, cost = shape.side * D * exprel(-D * wait), shape.side * shape.strike * r * exprel(-r * wait)
            if gain:
                low, high = (max(low, cost / gain), high) if gain > 0 else (low, min(high, cost / gain))
            elif cost >= 0:
                high = low
        stop = ((low, None if high == math.inf else high),) if low < high else ()
        points.append(BoundaryPoint(shape.expiry - time_left, stop))
    return tuple(points)


def _horizon(contract: Contract, model: GBM) -> tuple[float, float]:
    """How far to walk, and the most that the log of any growth or discount factor reaches on the way."""
    fastest = max(abs(r) + abs(D) for r, D, _ in map(model.forwards, (0.0, *model.breaks())))
    if contract.expiry < math.inf:
        return contract.expiry, fastest * contract.expiry
    last = max((0.0, *(event.time for event in contract.events), *(time for time, _ in model.dividends)))
    return 2 * last + (200 / fastest if fastest else 1e4), 200.0


class _Walk:
    """One pass along the path: its `value`, the `error` of its searches and integrals, and the `size` of its sums."""

    def __init__(self, contract: Contract, path: KnownPath) -> None:
        self._contract, self._path, self._horizon = contract, path, float(path.knots[-1])
        self.error = self.size = 0.0
        clauses = sorted(contract.clauses, key=lambda clause: type(clause) is Pays and clause.when == "expiry")
        self._dated = [(c, self._dates(c, rank)) for rank, c in enumerate(clauses) if c.when != "anytime"]
        self._mesh = self._smooth_mesh()
        last = Moment(self._horizon, _AFTER)
        starts = [clause for clause in clauses if type(clause) is Starts]
        start = self._first_hit(Starts, Moment(0.0, -math.inf))[0] if starts else Moment(0.0, _BEFORE)
        self._held, self._start = math.inf, start or last
        if start is None:
            self.value = 0.0 if contract.expiry == math.inf else float(self._present(starts[0], last))
            return
        end, ending = self._first_hit(Ends, start)
        self._end = end or last
        self._flows = self._dated_flows()
        self._mesh = self._mesh[(self._mesh >= start.time) & (self._mesh <= self._end.time)]
        self._held = self._collected(self._end) + (self._present(ending, self._end) if ending else 0.0)
        self.value = float(max([self._held, *self._dated_stops(), *map(self._best_stop, contract.anytime(MayStop))]))
        self.error += self._cost_error()

    def stops_at_once(self) -> bool:
        now = Moment(0.0, _BEFORE)
        if self._start != now or self._held >= self.value:
            return False
        return any(self._present(clause, now) >= self.value for clause in self._contract.anytime(MayStop))

    def _dates(self, clause: Clause, rank: int) -> Moment:
        times = np.array([self._contract.expiry] if isinstance(clause.when, str) else clause.when)
        times = times[np.isfinite(times)]
        return Moment(times, np.full(len(times), float(rank)))

    def _state(self, moments: Moment) -> State:
        return self._path.state(np.asarray(moments.time), np.asarray(moments.rank) > _BEFORE)

    def _present(self, clause: Clause, moments: Moment) -> Values:
        """Today's value of the clause's amount at each moment."""
        if not np.size(moments.time):
            return np.zeros(np.shape(moments.time))
        return amount_of(clause, self._state(moments)) * self._path.discount(moments.time)

    def _live(self, moments: Moment) -> Moment:
        """The end itself is left out. The mesh's time just short of a barrier lets the holder stop there."""
        keep = ~self._start.follows(moments) & self._end.follows(moments)
        return Moment(moments.time[keep], moments.rank[keep])

    def _anytime(self, times: np.ndarray) -> Moment:
        """Just before each time and, expiry aside, just after it."""
        both = Moment(np.repeat(times, 2), np.tile([_BEFORE, _AFTER], len(times)))
        return Moment(both.time[:-1], both.rank[:-1]) if times[-1] == self._contract.expiry else both

    def _smooth_mesh(self) -> np.ndarray:
        steps = np.linspace(0.0, 1.0, _CELLS + 1)
        crowded = np.geomspace(1e-9, 1.0, 64)[:-1]  # Square roots of t and of tau are steep at the ends.
        fractions = np.concatenate([steps, crowded, 1 - crowded, steps**4 if self._contract.expiry == math.inf else []])
        mesh = np.unique(
            np.concatenate([self._horizon * fractions, self._path.knots, *(m.time for _, m in self._dated)])
        )
        for clause in self._contract.clauses:
            if clause.when == "anytime":
                expr = S - clause.level if isinstance(clause, Ends | Starts) else clause.amount
                for read in (expr, clause.amount):
                    steep = steep_cells(arguments_of(read), lambda times: self._path.state(times, True), mesh)
                    mesh = np.union1d(mesh, np.linspace(steep[0], steep[1], 5))
                for switch, _ in switches(expr):
                    mesh = self._with_roots(mesh, switch) if type(switch) is not OptionValue else mesh
                if isinstance(clause, Ends | Starts):
                    mesh = self._with_roots(mesh, expr)
        return mesh

    def _with_roots(self, mesh: np.ndarray, switch: Expr) -> np.ndarray:
        def signs(times: np.ndarray, after: bool) -> np.ndarray:
            return np.broadcast_to(np.sign(evaluate(switch, self._path.state(times, after))), times.shape)

        first, last = signs(mesh[:-1], True), signs(mesh[1:], False)
        cells = np.flatnonzero(np.abs(first - last) > 0)
        low, high, rows = mesh[cells], mesh[cells + 1], np.arange(len(cells))
        for _ in range(13 if len(cells) else 0):  # 32¹³ cuts a cell down to neighbouring floats.
            times = np.column_stack([low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 33)[:-1], high])
            changed = signs(times[:, 1:], False) != first[cells, None]
            changed[:, -1] = True
            index = np.argmax(changed, axis=1)
            low, high = times[rows, index], times[rows, index + 1]
        return np.unique(np.concatenate([mesh, low, high]))

    def _first_hit(self, kind: type[Ends | Starts], since: Moment) -> tuple[Moment | None, Clause | None]:
        watched = [(c, self._anytime(self._mesh)) for c in self._contract.anytime(kind)] + self._dated
        hits = []
        for clause, moments in watched:
            if isinstance(clause, kind) and len(moments.time):
                state = self._state(moments)
                hit = (clause.direction * (state.spot - evaluate(clause.level, state)) >= 0) & ~since.follows(moments)
                if hit.any():
                    hits.append((Moment(moments.time[np.argmax(hit)], moments.rank[np.argmax(hit)]), clause))
        return min(hits, key=lambda hit: hit[0]) if hits else (None, None)

    def _dated_flows(self) -> list[tuple[Moment, np.ndarray]]:
        """For each dated payment or cost, its moments and the running total of what it brings."""
        flows = []
        for clause, moments in self._dated:
            if isinstance(clause, Pays | Costs):
                live = self._live(moments)
                amounts = self._present(clause, live) * (1 if type(clause) is Pays else -1)
                self.size += float(np.abs(amounts).sum()) * (1 + len(amounts) / 8)
                flows.append((live, np.append(0.0, np.cumsum(amounts))))
        return flows

    def _collected(self, moments: Moment) -> Values:
        """Today's value of all that is received and paid before each moment, which must lie on the mesh."""
        total = -np.append(0.0, np.cumsum(self._running_costs(8)))[np.searchsorted(self._mesh, moments.time)]
        for dates, totals in self._flows:
            if len(dates.time):
                earlier, until = (np.searchsorted(dates.time, moments.time, side) for side in ("left", "right"))
                total = total + totals[np.where(moments.rank > dates.rank[0], until, earlier)]
        return total

    def _running_costs(self, points: int) -> np.ndarray:
        """The cost of each cell of the mesh, by Gauss's rule."""
        costs, half = np.zeros(len(self._mesh) - 1), 0.5 * np.diff(self._mesh)
        for clause in self._contract.anytime(Costs):
            nodes, weights = np.polynomial.legendre.leggauss(points)
            times = self._mesh[:-1, None] + half[:, None] * (1 + nodes)
            costs += half * (self._present(clause, Moment(times, _AFTER)) @ weights)
        return costs

    def _cost_error(self) -> float:
        costs = self._running_costs(8)
        self.size += 8 * float(np.abs(costs).sum())
        return 2 * float(np.abs(costs - self._running_costs(5)).sum())

    def _dated_stops(self) -> list[float]:
        rights = [(clause, self._live(moments)) for clause, moments in self._dated if type(clause) is MayStop]
        return [np.max(self._collected(at) + self._present(clause, at)) for clause, at in rights if len(at.time)]

    def _best_stop(self, clause: MayStop) -> float:
        """Refine the mesh around the highest few peaks. The last gain bounds what more refining could bring."""
        best = gain = -math.inf
        for _ in range(_ZOOMS):
            moments = self._live(self._anytime(self._mesh))
            if not len(moments.time):
                return best
            values = self._collected(moments) + self._present(clause, moments)
            best, gain = values.max(), values.max() - best
            padded = np.pad(values, 2, constant_values=-np.inf)
            peaks = np.flatnonzero((values >= padded[:-4]) & (values >= padded[4:]))
            at = np.searchsorted(self._mesh, moments.time[peaks[np.argsort(-values[peaks])[: 2 * _PEAKS]]])
            low, high = self._mesh[np.maximum(at - 1, 0)], self._mesh[np.minimum(at + 1, len(self._mesh) - 1)]
            self._mesh = np.union1d(self._mesh, np.linspace(low, high, 32))
        self.error += float(abs(gain))
        self.size += float(abs(best))
        return float(best)
