"""The expected cash flows by date: the price's own paths, run again with what they pay and where they end tallied.

Each figure is regressed on the price's control variates. That is linear, so the present values add up to the price.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from attrs import define

from dslprice.plugin import CashFlow, Number, Rule
from dslprice_engines.montecarlo.cash_flows import mean_discount
from dslprice_engines.montecarlo.error_budget import ROUNDING, STANDARD_ERRORS
from dslprice_engines.montecarlo.many_moments import ManyMoments
from dslprice_engines.montecarlo.path_pricer import PathPricer
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.sampling import Mean
from dslprice_engines.montecarlo.simulation import Estimator, Sample
from dslprice_engines.montecarlo.step_bias import StepBias
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block, Traced, Vector, add_product, is_zero

_PERIODS = 12
"""What falls between dates is shown in periods of at most this share of the contract's life."""


class Span(NamedTuple):
    """The date `end` or, with a `start`, the period that ends then."""

    start: float | None
    end: float


def laid_out_spans(problem: Problem) -> list[Span]:
    """The dates and periods in which anything can be paid or end. The periods' ends are added to the schedule."""
    timeline, schedule = problem.timeline, problem.schedule
    dates = {problem.expiry, *(date for date, rules in timeline.dated.items() if any(map(_pays_or_ends, rules)))}
    if not any(_pays_or_ends(rule) for regime in timeline.regimes for rule in regime.rules):
        return [Span(None, date) for date in sorted(dates)]
    dates |= {0.0, *schedule.ex_dates, *schedule.breaks}
    spans = [Span(None, 0.0)]
    for first, last in pairwise(sorted(dates)):
        parts = math.ceil(_PERIODS * (last - first) / problem.expiry - 1e-9)
        inner = [schedule.add_date(first + (last - first) * part / parts) for part in range(1, parts)]
        spans += [*(Span(start, end) for start, end in pairwise([first, *inner, last])), Span(None, last)]
    return spans


def _pays_or_ends(rule: Rule) -> bool:
    return rule.target is None or rule.amount != Number(0.0)


@define
class _Tally:
    """What one span has on each path, weighted by the likelihood ratio."""

    payment: Traced = 0.0
    present_value: Traced = 0.0
    ends: Traced = 0.0


class _TallyingPricer(PathPricer):
    """A path pricer that also books each payment and each ending to its span."""

    def __init__(self, estimator: Estimator, spans: Sequence[Span]) -> None:
        simulation, grid = estimator.simulation, estimator.grid
        super().__init__(estimator.problem, grid, simulation.policy, simulation.tracer(grid))
        self._tallies = {span: _Tally() for span in spans}
        self._periods = [span for span in spans if span.start is not None]
        self._move: PathStep | None = None

    def figures(self) -> list[Traced]:
        """Each span's payment, present value and chance of ending. The last span is the expiry."""
        *earlier, last = tallies = self._tallies.values()
        last.ends = 1.0 - sum(tally.ends for tally in earlier)
        return [figure for tally in tallies for figure in (tally.payment, tally.present_value, tally.ends)]

    def on_step(self, move: PathStep) -> None:
        self._move = move
        super().on_step(move)

    def on_end(self, share: Traced) -> None:
        tally = self._tally()
        tally.ends = add_product(tally.ends, share, self.paths.weight)

    def pay(self, share: Traced, present_value: Traced, discount: Traced | None = None) -> None:
        super().pay(share, present_value)
        if is_zero(share) or is_zero(present_value):
            return
        if discount is None:
            move = self._move_under_way()
            discount = mean_discount(move) if move else self.paths.state.discount
        tally, weighted = self._tally(), share * self.paths.weight
        tally.present_value = add_product(tally.present_value, weighted, present_value)
        tally.payment = add_product(tally.payment, weighted, present_value * (1.0 / discount))

    def _move_under_way(self) -> PathStep | None:
        return self._move if self._move and self._move.step.date != self.date else None

    def _tally(self) -> _Tally:
        """That of the present moment. Outside all spans nothing but 0 is ever paid."""
        move = self._move_under_way()
        if move is None and (date := Span(None, self.date)) in self._tallies:
            return self._tallies[date]
        place = bisect_left(self._periods, move.step.date if move else self.date, key=lambda period: period.end)
        return self._tallies[self._periods[place]] if self._periods else _Tally()


def cash_flows_of(sample: Sample, bias: StepBias | None, spans: Sequence[Span], amount_error: float) -> list[CashFlow]:
    """The cash flows of the sample's price. `amount_error` bounds the error in the present value of any amounts."""
    simulation, steps = sample.estimators[0].simulation, len(sample.estimators[0].grid.steps)
    # Programs work in units of the payoff's size, so a chance is tallied as that share of it.
    size = simulation.payoff_size
    samples, varies = _by_figure(sample, spans)
    biases = map(bias.allowance, _by_figure(bias.sample, spans)[0]) if bias else [Mean(0.0, 0.0)] * len(samples)
    figures = zip(samples, biases, varies, strict=True)

    def next_figure(sensitivity: float = 1.0) -> tuple[float, float]:
        own, step_bias, can_vary = next(figures)
        mean = own.mean()
        error = STANDARD_ERRORS * math.hypot(mean.standard_error, step_bias.standard_error) + step_bias.value
        error += own.floor(sensitivity=sensitivity) if can_vary else 0.0
        return mean.value, error + ROUNDING * (steps + 1) * abs(mean.value)

    flows = []
    for start, end in spans:
        growth = 1.0 / float(simulation.problem.model.discount(0.0, end))
        payment, payment_error = next_figure(growth)
        present_value, present_value_error = next_figure()
        ends, ends_error = next_figure()
        flow = CashFlow(
            t=end,
            start=start,
            payment=payment,
            payment_error=payment_error + growth * amount_error,
            present_value=present_value,
            present_value_error=present_value_error + amount_error,
            ends=min(max(ends / size, 0.0), 1.0),
            ends_error=ends_error / size,
        )
        if end > 0 or present_value or ends:  # Today is known, and has a row only if something happens.
            flows.append(flow)
    return flows


def _by_figure(sample: Sample, spans: Sequence[Span]) -> tuple[list[Sample], list[bool]]:
    """The sample as it is for each figure in the place of the price, and whether that can differ between paths."""
    simulation, controls = sample.estimators[0].simulation, sample.outputs[1:]
    programs = []
    for estimator in sample.estimators:
        pricer = _TallyingPricer(estimator, spans)
        pricer.run()
        figures, by_name = pricer.figures(), pricer.controls()
        unit = 1 / simulation.payoff_size
        outputs = [figure * scale for figure, scale in zip(figures, [unit, unit, 1.0] * len(spans), strict=True)]
        outputs += [by_name[name] * unit for name in controls]
        programs.append(Program(pricer.tracer, outputs, simulation.antithetic))
    draws_per_chunk = CHUNK // 2 if simulation.antithetic else CHUNK
    draws = sample.paths * draws_per_chunk // CHUNK

    def measure(block: Block) -> list[ManyMoments]:
        results = [program.run(block) for program in programs]
        size = min(results[0].shape[1], draws - block.first_chunk * draws_per_chunk)
        sums = results if len(results) == 1 else np.tensordot(sample.weights, results, 1)
        return [ManyMoments.of(rows, size, len(controls)) for rows in sums]

    runner = simulation.runner
    blocks = runner.blocks(programs, sample.stream, 0, math.ceil(draws / draws_per_chunk))
    totals: list[ManyMoments] = []
    for moments in runner.map(measure, blocks):
        totals = list(map(ManyMoments.merged, totals, moments)) if totals else moments
    samples = [sample.with_moments([total.of_row(row) for total in totals]) for row in range(len(figures))]
    return samples, [isinstance(figure, Vector) for figure in figures]
