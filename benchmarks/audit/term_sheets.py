"""Random contracts as users write them. Each is a `Sheet`, from which come both its text and its true value."""

from __future__ import annotations

import datetime
import math
import random
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from benchmarks.audit import markets
from benchmarks.audit.case import Case, Truth
from benchmarks.audit.induction import COARSE, FINE, Induction, Nested, all_roots, roots
from benchmarks.audit.sheets import Clause, Dates, Sheet, Touch, evaluate

TODAY = datetime.date(2027, 1, 4)
_TRUNCATION = 1e-9
"""As a share of the spot: what the two quadrature rules may both lose in the tails."""


class SheetDice(random.Random):
    """A market and a schedule, the parts of a contract on them, and a method for each area."""

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.spot, self.sigma = self.choice([1.25, 48.0, 100.0, 4200.0]), self.between(0.08, 0.5)
        self.sigma = self.choice([self.sigma, self.sigma, self.between(0.02, 0.08), self.between(0.5, 0.9)])
        self.levels = [self.spot]
        rates = {1.0: self.between(-0.01, 0.09)}, {1.0: self.choice([0.0, self.between(0, 0.07)])}
        self.market = markets.Lognormal(S=self.spot, r=rates[0], D=rates[1], sigma={1.0: self.sigma})
        self.months, self.count = self.choice([1, 2, 3, 6, 12 if self.sigma < 0.5 else 1]), self.randint(2, 8)
        self.times = [self.months * k / 12 for k in range(1, self.count + 1)]
        if self.random() < 0.2:
            self.times = sorted([*self.times, self.choice([0, *self.times[:-1]]) + self.months / 360])
        self.spellings: list[str] = []
        self.ending = f"T={self.times[-1]}"
        self.age = 0.0

    def between(self, low: float, high: float) -> float:
        return float(f"{self.uniform(low, high):.4g}")

    def level(self, low: float = -1.0, high: float = 1.0) -> float:
        """So many deviations from the spot. Levels often coincide, as a strike and a barrier do."""
        deviation = min(self.sigma * math.sqrt(self.times[-1]), 0.8)
        old = [
            level for level in self.levels if (math.log(level / self.spot) / deviation - low) / (high - low) // 1 == 0
        ]
        new = float(f"{self.spot * math.exp(self.uniform(low, high) * deviation):.6g}")
        self.levels.append(self.choice(old) if old and self.random() < 0.35 else new)
        return self.levels[-1]

    def cash(self, most: float = 0.5) -> float:
        return self.between(0, most * self.spot * self.sigma * math.sqrt(self.times[-1]))

    def dates(self) -> Dates:
        if self.spellings:
            return Dates(self.times, f"at {self.choice(self.spellings)}")
        some = sorted(self.sample(self.times, self.randint(1, len(self.times))))
        times = self.choice([self.times, self.times, some])
        return Dates(times, f"at {times}")

    def window(self) -> Dates:
        """Its ends fall between the dates."""
        start, end = (round(self.times[-1] * self.choice(shares), 5) for shares in ((0.09, 0.29, 0.43), (0.57, 0.91)))
        return self.choice(
            [
                Dates((0, math.inf), "anytime"),
                Dates((start, math.inf), f"anytime from {start}"),
                Dates((0, end), f"anytime to {end}"),
                Dates((start, end), f"anytime from {start} to {end}"),
            ]
        )

    def option(self) -> str:
        return self.choice(["max(S - {}, 0)", "max({} - S, 0)"]).format(self.level())

    def condition(self) -> str:
        low = self.level()
        narrow = f"(S > {low} and S < {low * (1 + 10 ** self.uniform(-4, -1)):.8g})"
        outside = f"(S < {self.level(-2, -0.3)} or S > {self.level(0.3, 2)})"
        return self.choice([f"S >= {self.level(-0.5, 1.5)}", f"S < {self.level(-1.5, 0.5)}", narrow, outside])

    def amount(self) -> str:
        return self.choice(
            [
                *[self.option()] * 3,
                f"min({self.option()}, {self.cash()})",
                f"({self.option()} + {self.option()})",
                f"(if {self.condition()} then {self.cash(2)} else {self.choice([0, self.option()])})",
                f"(S - {self.level()})",
                f"({self.cash()} * (S / {self.spot})^{self.choice([-1, 0.5, 2])})",
                f"({self.cash()} * (1 + t))",
            ]
        )

    def clause(self, *verbs: Any, condition: str = "") -> Clause:
        verb = self.choice(verbs)
        if verb == "ends with" or self.random() < 0.3:
            condition = f"{condition} and {self.condition()}" if condition else self.condition()
        amount = {"costs": f"{self.cash(0.1)}", "issuer may stop for": f"{self.amount()} + {self.cash()}"}
        return Clause(verb, amount.get(verb) or self.amount(), self.dates(), condition)

    def final(self, amount: str) -> Clause:
        return Clause("pays", amount, Dates(self.times[-1:], "at expiry"))

    def touch(self, rebate: float | None, condition: str = "") -> Touch:
        way = self.choice([-1, 1])
        return Touch(self.level(0.005 * way, self.choice([0.1, 1.8, 1.8]) * way), way, self.window(), rebate, condition)

    def plain_sheet(self) -> Sheet:
        verbs = "pays", "costs", "ends with", "may stop for"
        clauses = [self.clause(*verbs) for _ in range(self.randint(1, 3))]
        touch = self.touch(self.choice([0, self.cash()])) if self.random() < 0.4 else None
        return Sheet([*clauses, self.final(self.amount())], touch=touch)

    def memory_sheet(self) -> Sheet:
        """A count, a run or a switch, which amounts and conditions read; and maybe a barrier."""
        step = self.choice(["n + 1", f"(if {self.condition()} then 0 else n + 1)", "1 - n"])
        when = "" if "if" in step else self.condition()
        reads = self.choice(["n >= 1", "n < 2", "n == 0", "n == 1"])
        clauses = [
            Clause("sets", "", self.dates(), when, {"n": step}),
            Clause("pays", f"{self.cash(0.2)} * (1 + n)", self.dates(), self.condition()),
            self.clause("ends with", "pays", "may stop for", condition=reads),
        ]
        self.shuffle(clauses)
        final = self.choice([f"{self.amount()} * n", f"(if {reads} then {self.amount()} else {self.amount()})"])
        if (chance := self.random()) < 0.3:
            final = f"(if hit == 1 then {self.amount()} else {final})"
            return Sheet([*clauses, self.final(final)], {"n": 0, "hit": 0}, self.touch(None, self.choice(["", reads])))
        return Sheet([*clauses, self.final(final)], {"n": 0}, self.touch(self.cash(), reads) if chance < 0.5 else None)

    def rights_sheet(self) -> Sheet:
        """Two or three rights, of either party, to stop or to use up a count."""
        swing = Clause("may set", self.amount(), self.dates(), f"n < {self.randint(1, 3)}", {"n": "n + 1"})
        holder, issuer = (self.clause(verb) for verb in ("may stop for", "issuer may stop for"))
        rights = self.sample([swing, holder, issuer, self.clause("pays", "ends with")], self.randint(2, 3))
        final = self.final(f"{self.amount()} * {self.choice(['1', '(1 + n)', '(1 - n / 4)'])}")
        return Sheet([*rights, final], {"n": 0}, self.touch(self.cash()) if self.random() < 0.25 else None)

    def any_sheet(self) -> Sheet:
        return self.choice([self.plain_sheet, self.memory_sheet, self.rights_sheet])()

    def text(self, sheet: Sheet) -> str:
        return f"today {TODAY}; {sheet}; c on {self.market} {self.ending}"

    def truth(self, sheet: Sheet, method: type[Induction] = Induction) -> Truth:
        coarse, fine = (method(sheet, self.market, rule, self.age).price() for rule in (COARSE, FINE))
        return fine, abs(fine - coarse) + _TRUNCATION * self.spot

    def case(self, sheet: Sheet, method: type[Induction] = Induction) -> Case:
        return Case(self.text(sheet), {"price": self.truth(sheet, method)})

    def move_to(self, model: type[markets.Lognormal], **more: Any) -> None:
        self.market = model(**attrs.asdict(self.market), **more)

    def bend_market(self) -> None:
        """Curves and cash dividends, with knots and ex-dates both on the contract's dates and between them."""
        expiry = self.times[-1]
        times = [*self.times, *(round(expiry * share, 5) for share in (0.13, 0.37, 0.71, 1.2))]

        def curve(first: float, second: float) -> dict[float, float]:
            return {self.choice(times): first, 2 * expiry: second}

        changes = {
            "r": curve(self.between(-0.01, 0.08), self.between(0.01, 0.06)),
            "D": curve(self.between(0, 0.05), self.between(0, 0.05)),
            "sigma": curve(self.sigma, round(self.sigma * self.uniform(0.9, 1.3), 4)),
            "dividends": {time: self.between(0, 0.04 * self.spot) for time in sorted(self.sample(times, 2))},
        }
        self.market = attrs.evolve(self.market, **dict(self.sample(list(changes.items()), self.randint(2, 4))))

    def use_calendar(self, issued: datetime.date) -> list[datetime.date]:
        """Monthly dates rolled modified following, or every so many business days."""
        first = np.datetime64(issued)
        if self.random() < 0.7:
            months = first.astype("M8[M]") + self.months * np.arange(1, self.count + 1)
            days = np.minimum(months.astype("M8[D]") + issued.day - 1, (months + 1).astype("M8[D]") - 1)
            days[:-1], period = np.busday_offset(days[:-1], 0, "modifiedfollowing"), f"{self.months}m"
        else:
            step = 15 * self.months
            days, period = np.busday_offset(first, step * np.arange(1, self.count + 1), "backward"), f"{step}bd"
        self.times = [(day - issued).days / 365 for day in days.tolist()]
        in_days = ", ".join(f"{(day - issued).days}d" for day in days.tolist())
        self.spellings = [f"every {period}", f"[{', '.join(map(str, days))}]", f"[{in_days}]"]
        self.ending = f"T={days[-1]}"
        return list(days.tolist())

    def dated(self) -> Case:
        return self.case(self.plain_sheet())

    def memory(self) -> Case:
        return self.case(self.memory_sheet())

    def rights(self) -> Case:
        return self.case(self.rights_sheet())

    def heston(self) -> Case:
        self.move_to(markets.SteadyHeston)
        return self.case(self.any_sheet())

    def curves(self) -> Case:
        self.bend_market()
        return self.case(self.any_sheet())

    def schedules(self) -> Case:
        """Each clause spells the same dates in its own way."""
        if self.random() < 0.5:
            self.use_calendar(TODAY)
        else:
            step, last = self.months, self.months * self.count
            self.times = [month / 12 for month in range(step, last + 1, step)]
            listed = ", ".join(f"{month}m" for month in range(step, last + 1, step))
            self.spellings = [f"{self.count} dates", f"every {step}m", f"[{listed}]", f"{step}m..{last}m step {step}m"]
            self.ending = f"T={last}m"
        return self.case(self.any_sheet())

    def under_way(self) -> Case:
        """The past is replayed here on the description. Rights count as unused."""
        issued = TODAY - datetime.timedelta(self.randint(1, 20 * self.months * self.count - 3))
        days, self.age = self.use_calendar(issued), (TODAY - issued).days / 365
        sheet = self.choice([self.memory_sheet, self.any_sheet])()
        history = {day: self.level(-0.7, 0.7) for day in [issued, *days] if day < TODAY}
        self.ending += f" issued={issued} history=[{', '.join(f'{day}: {spot}' for day, spot in history.items())}]"
        kept = _replayed(sheet, {(day - issued).days / 365: spot for day, spot in history.items()})
        return Case(self.text(sheet), {"price": (0.0, 0.0) if kept is None else self.truth(sheet._replace(kept=kept))})

    def state(self) -> Case:
        """A sum, an extreme or a fixing, on three dates."""
        self.times = [self.months * k / 6 for k in (1, 2, 3)]
        self.ending, self.spellings = f"T={self.times[-1]}", ["3 dates"]
        dates, gain, target, share = self.dates(), self.option(), self.cash(2), self.between(0.75, 0.98)

        def sets(value: str) -> Clause:
            return Clause("sets", "", dates, changes={"a": value})

        side = self.choice(["max(a - {}, 0)", "max({} - a, 0)"])
        on_state = self.choice(
            [side.format(self.level()), side.format("S"), f"(if a > {self.level()} then {target} else 0)"]
        )
        start, clauses = self.choice(
            [
                (0.0, [Clause("pays", f"min({gain}, {target} - a)", dates), sets(f"a + {gain}")]),
                (0.0, [sets(f"a + {gain}"), Clause("pays", gain, dates, f"a < {target}")]),
                (self.level(-0.3, 0.3), [sets(f"{self.choice(['max', 'min'])}(a, S)")]),
                (self.spot, [sets("max(a, S)"), Clause("ends with", f"{self.cash()}", dates, f"S <= {share} * a")]),
                (self.spot, [sets(f"{share} * a + {1 - share:.4g} * S")]),
                (self.spot, [Clause("pays", on_state, dates), sets("S")]),
            ]
        )
        if start == 0:
            clauses.append(Clause("ends with", f"{self.cash()}", dates, f"a >= {target * 0.999:.6g}"))
            on_state = self.amount()
        second = Dates(self.times[1:2], f"at {self.times[1]}")
        rights = [Clause("may stop for", on_state, second), Clause("issuer may stop for", f"{self.cash()}", second)]
        clauses += self.sample(rights, self.randint(0, 1))
        return self.case(Sheet([*clauses, self.final(on_state)], {"a": start}), Nested)

    def models(self) -> Case:
        self.times = self.times[:3]
        self.ending = f"T={self.times[-1]}"
        if (chance := self.random()) < 0.35:
            jumps = {"jump_mean": self.between(-0.2, 0.05), "jump_vol": self.between(0.02, 0.2)}
            self.move_to(markets.Merton, intensity=self.between(0.1, 1.5), **jumps)
        elif chance < 0.6:
            rates = {"leave": self.between(0.2, 3), "back": self.between(0.2, 3)}
            self.move_to(markets.Regimes, other=round(self.sigma * self.uniform(0.6, 2), 4), **rates)
        else:
            beta = round(1 - min(0.9 / self.market.extent(self.times[-1])[0], 2) * self.uniform(0.3, 1), 3)
            self.move_to(markets.Cev, beta=beta, as_surface=chance < 0.8)
        return self.case(self.any_sheet()._replace(touch=None))

    def assets(self) -> Case:
        """A geometric basket is one lognormal asset, so any contract on it has a true value."""
        count, rho = self.choice([2, 2, 3, 5]), self.between(-0.2, 0.9)
        weights, sigmas, yields = (
            np.array([self.between(*ends) for _ in range(count)])
            for ends in ((0.1, 1.6 / count), (0.1, 0.5), (0, 0.05))
        )
        weights[0] *= self.choice([1, 1, -1])
        scaled = weights * sigmas
        self.sigma = math.sqrt(rho * scaled.sum() ** 2 + (1 - rho) * scaled @ scaled)
        r = self.market.r[1.0]
        carry = weights @ (r - yields - sigmas**2 / 2) + self.sigma**2 / 2
        self.market = attrs.evolve(self.market, D={1.0: r - carry}, sigma={1.0: self.sigma})
        sheet = self.any_sheet()
        figure = " * ".join(f"(S[{i + 1}] / {self.spot})^({weight})" for i, weight in enumerate(weights))
        each = ", ".join(f"GBM(S={self.spot}, r={r}, D={D}, sigma={s})" for D, s in zip(yields, sigmas, strict=True))
        contract = re.sub(r"\bS\b", "G", str(sheet)).replace("{", f"{{ let G = {self.spot} * {figure};")
        return Case(f"{contract}; c on Assets({each}, rho={rho}) {self.ending}", {"price": self.truth(sheet)})

    def anytime(self) -> Case:
        """Rights at any time, with windows, conditions and memory. These have no truth but another engine."""
        sheet = self.choice([self.plain_sheet, self.memory_sheet])()
        states = ["", "n >= 1", "n == 0"] if sheet.kept else [""]
        amount = self.choice([self.option(), self.amount()])
        holder = Clause("may stop for", amount, self.window(), self.choice([*states, *states, self.condition()]))
        when = self.choice([*states, f"S >= {self.level(0, 1)}"])
        issuer = Clause("issuer may stop for", f"{holder.amount} + {self.cash()}", self.window(), when)
        rights = self.sample([holder, issuer], self.randint(1, 2))
        if self.random() < 0.25:
            rights.append(Clause("may set", self.option(), self.window(), "used < 2", {"used": "used + 1"}))
            sheet = sheet._replace(kept={**sheet.kept, "used": 0})
        if self.random() < 0.25:
            self.bend_market()
        return Case(self.text(sheet._replace(clauses=[*rights, *sheet.clauses])))

    def greeks(self) -> Case:
        if self.random() < 0.3:
            self.bend_market()
        sheet, market = self.any_sheet(), self.market

        def moved(name: str) -> Callable[[float], float]:
            def price(shift: float) -> float:
                if name == "now":
                    return Induction(sheet, market, FINE, now=shift).price()
                old = getattr(market, name)
                new = old + shift if name == "S" else {time: quote + shift for time, quote in old.items()}
                return Induction(sheet, attrs.evolve(market, **{name: new}), FINE).price()

            return price

        price = self.truth(sheet)
        delta, gamma = _derivatives(moved("S"), price, 3e-3 * self.spot * self.sigma)
        truths = {"price": price, "delta": delta, "gamma": gamma}
        greek, name = self.choice([("vega", "sigma"), ("rho", "r"), ("theta", "now")])
        return Case(self.text(sheet), truths | {greek: _derivatives(moved(name), price, 3e-4)[0]})

    def boundaries(self) -> Case:
        """One party's right to stop on dates, whose edges are the roots of its last margin."""
        if self.random() < 0.5:
            self.bend_market()
            self.market = attrs.evolve(self.market, dividends={})
        amount, dates = self.amount(), Dates(self.times[:-1], f"at {self.times[:-1]}")
        amount = f"{self.option()} + {self.option()}" if "if" in amount else amount
        holder = Clause("may stop for", f"{amount} - {self.cash(0.01)}", dates)
        issuer = Clause("issuer may stop for", f"{amount} + {self.cash(0.1)}", dates)
        sheet = Sheet([self.choice([holder, holder, issuer]), self.clause("pays", "costs"), self.final(amount)])
        coarse, fine = (Induction(sheet, self.market, rule) for rule in (COARSE, FINE))
        extent = 2.5 * self.sigma * math.sqrt(self.times[0])
        scan = math.log(self.spot) + np.linspace(-extent, extent, 2000)[None]

        def edges(induction: Induction, time: float) -> Any:
            profile = induction.profile(induction.times.index(time), {})
            jumps = all_roots(profile, scan)
            finer = np.sort(np.hstack([scan, jumps - 1e-8, jumps + 1e-8]))
            return np.sort(np.exp(roots(lambda rows, x: (None, profile(rows, x)[1][-1:]), finer)[0]))

        found = {time: (edges(fine, time), edges(coarse, time)) for time in dates.times}
        true = {time: list(zip(a, abs(a - b) + 1e-7 * a, strict=True)) for time, (a, b) in found.items()}
        return self.case(sheet)._replace(edges=true, spots=(math.exp(scan[0, 0]), math.exp(scan[0, -1])))


def _derivatives(price: Callable[[float], float], middle: Truth, step: float) -> tuple[Truth, Truth]:
    """The first and the second, by five points. Their error is the noise, and a tenth of the gap from three points."""
    far_down, down, up, far_up = (price(k * step) for k in (-2, -1, 1, 2))
    slopes = (up - down) / (2 * step), (far_up - far_down) / (4 * step)
    bends = (up + down - 2 * middle[0]) / step**2, (far_up + far_down - 2 * middle[0]) / (2 * step) ** 2
    first, second = (
        (near + (near - far) / 3, abs(near - far) / 30 + middle[1] / (10 * step) ** order)
        for order, (near, far) in enumerate((slopes, bends), 1)
    )
    return first, second


def _replayed(sheet: Sheet, history: dict[float, float]) -> dict[str, float] | None:
    """The kept values before today's dated clauses; `None` if the contract has ended."""
    kept, touch = dict(sheet.kept), sheet.touch

    def holds(condition: str, names: dict[str, float]) -> bool:
        return bool(evaluate(condition or "1", names, []))

    def ends_by_touch(time: float, fixing: float) -> bool:
        if not touch or not touch.window.times[0] <= time <= touch.window.times[1]:
            return False
        if touch.way * (fixing - touch.level) < 0 or not holds(touch.condition, kept):
            return False
        kept.update({"hit": 1} if touch.rebate is None else {})
        return touch.rebate is not None

    for time, fixing in history.items():
        if ends_by_touch(time, fixing):
            return None
        for clause in sheet.due(time):
            names = {**kept, "S": fixing, "t": time}
            if clause.verb == "ends with" and holds(clause.condition, names):
                return None
            if clause.verb == "sets" and holds(clause.condition, names):
                kept.update({name: float(evaluate(new, names, [])) for name, new in clause.changes.items()})
        if ends_by_touch(time, fixing):
            return None
    return kept
