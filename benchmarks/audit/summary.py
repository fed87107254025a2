"""The audit's measures, as a table with a row for each area."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from benchmarks.audit.trial import Trial

HEADING = (
    "| Area | Trades | Bounds | Confirmed | Held | Worst error/bound | False verdicts | Refused | Two methods |\n"
    + "| --- " * 9
    + "|"
)


def row(area: str, trials: Sequence[Trial]) -> str:
    checks = [check for trial in trials for check in trial.checks]
    worst = max(checks, key=lambda check: check.excess, default=None)
    cells = [
        f"`{area}`",
        len(trials),
        len(checks),
        sum(check.confirmed for check in checks),
        sum(check.excess <= 1 for check in checks),
        f"{worst.excess:.2f}, `{worst.engine}`" if worst else "",
        sum(trial.false_verdict for trial in trials),
        sum(bool(trial.failures) for trial in trials),
        f"{sum(trial.methods > 1 for trial in trials) / len(trials):.0%}",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def faults(trial: Trial, all_engines: bool = True) -> Iterator[str]:
    """A line for each broken bound, failure and false verdict, and why a trade has no second method."""
    for check in trial.checks:
        if not check.excess <= 1:
            yield f"{check.engine}'s {check.figure} is off by {check.excess:.3g} × {check.bound:.1e}"
    yield from trial.failures
    if trial.false_verdict:
        yield "false verdict"
    if all_engines and trial.methods < 2:
        yield "no second method"
        yield from (f"{name} {trial.declined[name]}" for name in ("fd", "quad", "adi", "mc") if name in trial.declined)
