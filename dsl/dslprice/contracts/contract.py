"""A contract: an expiry and its clauses. It holds its whole meaning, and no product name."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar, get_args

from attrs import field, frozen

from dslprice.contracts.clauses import Clause, Conditional, Pays, Starts, Unconditional, bare, changes_of, nodes_of
from dslprice.contracts.expressions import ZERO, Expr, Fixing, Kept, Path
from dslprice.contracts.parameters import MalformedContract, time_resolution
from dslprice.contracts.recognition import shape_of
from dslprice.contracts.shapes import European, Shape
from dslprice.contracts.terms import HOLDER_RIGHTS, ISSUER_RIGHTS, Term, terms_of

C = TypeVar("C")
E = TypeVar("E", bound=Expr)
_CLAUSE_TYPES = frozenset(get_args(Unconditional))


@frozen
class Event:
    """The dated clauses of one date, in the order in which they apply."""

    time: float
    clauses: tuple[Clause, ...]


def _as_clauses(clauses: Iterable[Clause]) -> tuple[Clause, ...]:
    checked = tuple(clauses)
    for clause in checked:
        # A subclass may mean something else, which no engine would know.
        if (kind := type(clause.clause if type(clause) is Conditional else clause)) not in _CLAUSE_TYPES:
            raise MalformedContract(f"{kind.__name__} is not one of the kinds of clause")
    return checked


@frozen
class Contract:
    """Clauses in the order written. Times are years from today; a perpetual contract's expiry is infinite.

    On one date a dividend falls first, then fixings are taken, then the date's `Event` applies. `anytime` clauses
    hold just before the date (so before the dividend) and, expiry aside, just after it. Ending or stopping cancels
    everything later. A holder who may stop at any time can do so just before a continuous knock-out. Until a
    `Starts` clause is met no other clause applies; one met on a date lets in the clauses after it on that date.
    """

    expiry: float
    clauses: tuple[Clause, ...] = field(converter=_as_clauses)
    shape: Shape | None = field(init=False, eq=False, repr=False)
    """The textbook product that these clauses amount to, exactly and with nothing left over, if there is one."""

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "shape", shape_of(self.clauses, self.expiry))
        if self._is_vanilla():
            return
        if not self.expiry >= 0:
            raise MalformedContract(f"a contract's expiry cannot be {self.expiry}")
        last_times = [clause.when[-1] for clause in self.clauses if isinstance(clause.when, tuple)]
        last_times += [path.times[-1] if path.times else path.start for path in self.paths]
        last_times += [fixing.time for fixing in self.fixings]
        if (last := max(last_times, default=0.0)) > self.expiry + time_resolution(self.expiry):
            raise MalformedContract(f"the date {last:.6g} is after expiry, T={self.expiry:.6g}")
        if len({clause.amount for clause in self.clauses if type(bare(clause)) is Starts}) > 1:
            raise MalformedContract("the 'starts' clauses disagree on what is paid if none is met")
        if len({kept.name for kept in self.kept}) < len(self.kept):
            raise MalformedContract("a kept value has two different values today")

    def _is_vanilla(self) -> bool:
        """Whether it is one European payoff, which spares a large book the walks over its clauses."""
        return type(self.shape) is European and len(self.clauses) == 1

    @cached_property
    def terms(self) -> frozenset[Term]:
        return frozenset() if self._is_vanilla() else terms_of(self.clauses, self.expiry)

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """Every date on which a dated clause applies, in rising order. Payments written `at expiry` come last."""
        by_time: dict[float, list[Clause]] = {}
        for clause in sorted(self.clauses, key=lambda c: type(bare(c)) is Pays and c.when == "expiry"):
            if clause.when != "anytime":
                for time in (self.expiry,) if isinstance(clause.when, str) else clause.when:
                    by_time.setdefault(time, []).append(clause)
        return tuple(Event(time, tuple(by_time[time])) for time in sorted(by_time))

    @cached_property
    def paths(self) -> tuple[Path, ...]:
        """The distinct path statistics that the clauses read."""
        return self._distinct(Path)

    @cached_property
    def fixings(self) -> tuple[Fixing, ...]:
        """The distinct fixings, `S(time)`, that the clauses read."""
        return self._distinct(Fixing)

    @cached_property
    def kept(self) -> tuple[Kept, ...]:
        """The kept values that the clauses set or read."""
        changed = (kept for clause in self.clauses for kept, _ in changes_of(clause))
        return tuple(dict.fromkeys((*changed, *self._distinct(Kept))))

    def _distinct(self, kind: type[E]) -> tuple[E, ...]:
        return () if self._is_vanilla() else tuple(dict.fromkeys(n for n in self._nodes if isinstance(n, kind)))

    @cached_property
    def _nodes(self) -> list[Expr]:
        return [node for clause in self.clauses for node in nodes_of(clause)]

    @property
    def has_right_to_stop(self) -> bool:
        """Whether the holder or the issuer has any choice, on dates or at any time."""
        return not (self.terms.isdisjoint(HOLDER_RIGHTS) and self.terms.isdisjoint(ISSUER_RIGHTS))

    @property
    def is_discounted_once(self) -> bool:
        """Whether all is paid at expiry, in amounts that read no rate. Rates then act only as drift and as discount."""
        if self.terms & {Term.FOREVER, Term.MARKET_RATES, Term.OPTION_VALUE}:
            return False
        return all(
            type(bare(clause)) is Starts or clause.amount == ZERO or clause.when in ("expiry", (self.expiry,))
            for clause in self.clauses
        )

    def anytime(self, kind: type[C]) -> tuple[C, ...]:
        """The clauses of one kind that hold at every moment."""
        continuous: list[object] = [clause for clause in self.clauses if clause.when == "anytime"]
        return tuple(clause for clause in continuous if isinstance(clause, kind))
