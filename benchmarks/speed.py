"""Time everyday work: warm calls of `dslprice.price` on parsed trades, and whole commands."""

from __future__ import annotations

import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dslprice
from benchmarks.timing import COMMAND, duration, machine, process, seconds

SHOUT = "shout call E=10 on GBM(r=.15,D=.09,sigma=.2) T=1"
GBM = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
FTSE = "on Heston(S=6721.8, r=0.009, v0=0.05412, kappa=1.4, theta=0.055, xi=0.05, rho=-0.4) T=1"
PUT, ASIAN = f"american put K=100 {GBM}", f"asian call K=100 {GBM}"
OWN_SHOUT = "contract own(E) { may stop for max(S - E, 0) + call(S) anytime; pays max(S - E, 0) at expiry }"
APPROXIMATIONS = ("kemna-vorst", "turnbull-wakeman", "levy", "curran", "zhang")

Row = tuple[str, str]


def warm(text: str, engine: str, **options: Any) -> float:
    trades = dslprice.parse(text)
    if dslprice.price(trades, engine, **options)[0].price is None:
        raise SystemExit(f"{engine} does not price {text}")
    return seconds(lambda: dslprice.price(trades, engine, **options))


def calls() -> Iterator[Row]:
    shout = warm(SHOUT, "fd")
    yield "`fd`, the README's shout", duration(shout)
    yield "the same with its boundary", duration(warm(SHOUT, "fd", boundary=True))
    yield "the same with Greeks", f"{warm(SHOUT, 'fd', greeks=True) / shout:.1f} prices"
    own = f"{OWN_SHOUT}; {SHOUT.replace('shout call', 'own')}"
    ratio = seconds(lambda: dslprice.price(own, "fd")) / seconds(lambda: dslprice.price(SHOUT, "fd"))
    yield "the same as a user's `contract`, reading included", f"{ratio:.2f} × the word"
    bermudan = f"bermudan put K=100 dates=12 {GBM}"
    ratio = warm(bermudan, "quad", tol=1e-6) / warm(bermudan, "fd", tol=1e-6)
    yield "`quad`, 12-date Bermudan put to 1e-6", f"{ratio:.2f} × `fd`"
    yield "`integral`, American put to 1e-4", duration(warm(PUT, "integral", tol=1e-4))
    implied = f"{PUT.replace('25%', '?')} price=8.5652288"
    yield "American implied volatility", duration(warm(implied, "auto"))
    yield "`fourier`, Heston call", duration(warm(f"call K=6250 {FTSE}", "fourier"))
    barrier = f"down-and-out call K=6250 B=6050 rebate=30 {FTSE}"
    yield "`adi`, FTSE down-and-out call", duration(warm(barrier, "adi"))
    yield "`vecer`, continuous Asian to 1e-4", duration(warm(ASIAN, "vecer", tol=1e-4))
    yield "the slowest Asian approximation", duration(max(warm(ASIAN, name) for name in APPROXIMATIONS))


def command(*arguments: str) -> str:
    runs = [process([COMMAND, *arguments]) for _ in range(4)][1:]
    return f"{duration(statistics.median(time for time, _ in runs))}, {max(size for _, size in runs):.0f} MB"


def commands(folder: Path) -> Iterator[Row]:
    yield "command: the shout, all engines", command("-e", SHOUT, "--engines", "all")
    cold, _ = process([COMMAND, "-e", SHOUT, "--engines", "all"], {"NUMBA_CACHE_DIR": str(folder / "empty")})
    yield "the same from an empty cache", duration(cold)
    many = f"down-and-out call K=100 B=90 {GBM} using mc(paths=10000000)"
    yield "command: `mc` with 10 million paths", command("-e", many)
    lines = folder / "lines.opt"
    lines.write_text("".join(f"t{n}: {PUT.replace('K=100', f'K={50 + n / 100}')}\n" for n in range(10_000)))
    yield "command: `--check` on 10,000 lines", command(str(lines), "--check")
    yield "loading the plugins of `plugins/`", duration(_plugin_loading(folder))
    yield "the prompt appears", duration(statistics.median(_prompt(folder) for _ in range(5)))


def _plugin_loading(folder: Path) -> float:
    result = folder / "seconds"
    script = f"""import time, pathlib, dslprice, dslprice.plugin, importlib.metadata
points = [p for p in importlib.metadata.entry_points(group="dslprice") if p.dist.name != "dslprice"]
registry, started = dslprice.Registry(), time.perf_counter()
for point in points: registry.register(point.load())
pathlib.Path({str(result)!r}).write_text(str(time.perf_counter() - started))"""
    process([sys.executable, "-c", script])
    return float(result.read_text())


def _prompt(folder: Path) -> float:
    import os
    import time

    import pexpect

    started = time.perf_counter()
    child = pexpect.spawn(COMMAND, env={**os.environ, "TERM": "xterm", "XDG_STATE_HOME": str(folder)})
    child.expect(">")
    taken = time.perf_counter() - started
    child.close(force=True)
    return taken


def main() -> None:
    print(f"{machine()}\n\n| Work | Measured |\n| --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (commands(Path(folder)), calls()):  # Commands first: a child's peak memory starts at its parent's.
            for row in rows:
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
