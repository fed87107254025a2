"""Put mutated inputs through the command, in this process and in a folder of their own."""

from __future__ import annotations

import json
import re
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random

from click.testing import CliRunner, Result

from benchmarks.fuzz import mutation
from benchmarks.fuzz.corpus import FILES
from dslprice.cli.command import command

CHEAP_ENGINES = "closed-form, fourier, fd(n=30, m=8), mc(paths=64, steps=4)"
_MOST_PRICED = 24
_SHARE_TAKEN_ON = 0.2
"""From checking to explaining, and from there to pricing: each takes several times longer than the last."""
_SWALLOWED = re.compile(r"\b[A-Z]\w+(?:Error|Exception|Iteration)\b.{0,50}")
"""An exception that the command has caught from one of its own engines."""


class Fault(Exception):
    """The command failed. Faults with the same message are of one kind."""


def prepare(folder: Path) -> None:
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")


def case(area: str, seed: int) -> tuple[str, bytes]:
    """The name and content of a mutated file of "texts", "values" or "books"."""
    random = Random(seed)
    if area == "values":
        return "case.opt", mutation.with_one_value(random).encode()
    if area == "texts":
        return "case.opt", mutation.text(random).encode()
    rows = mutation.table(random)
    name, write = ("case.xlsx", mutation.as_workbook) if random.random() < 0.15 else ("case.csv", mutation.as_csv)
    data = write(rows, random)
    return name, mutation.damaged(data, random) if random.random() < 0.1 else data


def attempt(file: Path, seed: int, engines: str = CHEAP_ENGINES) -> Iterator[str]:
    """Check the file and perhaps, if it has a few good trades, explain and price them. Yields each stage's name."""
    random = Random(seed)
    inputs = [str(file.with_name("shared.opt")), str(file)]
    yield "checked"
    _run([*inputs, "--check"])
    if random.random() > _SHARE_TAKEN_ON:
        return
    explained = _run([*inputs, "--explain", "--format", "json"])
    if not 0 < len(json.loads(explained.stdout)["results"]) <= _MOST_PRICED:
        return
    yield "explained"
    again = file.with_name("explained.opt")
    again.write_text(_run([*inputs, "--explain"]).stdout, encoding="utf-8")
    if (reread := _run([str(again), "--check"])).exit_code:
        raise Fault(f"the explanation does not read: {reread.stderr.partition('error: ')[2][:40]}")
    if random.random() > _SHARE_TAKEN_ON:
        return
    yield "priced"
    extra = random.choice([[], [], ["--greeks"], ["--cashflows"]])
    _run([*inputs, "--engines", engines, "--format", random.choice(["table", "json", "csv"]), *extra])


def _run(arguments: Sequence[str]) -> Result:
    result = CliRunner().invoke(command, [*arguments, "--today", "2027-01-04"])
    if isinstance(error := result.exception, Exception):
        frame = [frame for frame in traceback.extract_tb(error.__traceback__) if "dslprice" in frame.filename][-1]
        raise Fault(f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}") from error
    if swallowed := _SWALLOWED.search(result.stderr):
        raise Fault(swallowed[0])
    return result
