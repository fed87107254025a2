"""Draw seeded random trades, and hold every engine's bound against the truth."""

from __future__ import annotations

import argparse

from benchmarks.audit.areas import AREAS
from benchmarks.audit.summary import HEADING, faults, row
from benchmarks.audit.trial import BUILT_IN, trial


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("areas", nargs="+", choices=[*AREAS, "all"])
    parser.add_argument("--trades", type=int, default=100, help="in each area")
    parser.add_argument("--first", type=int, default=0, help="the index of the first trade")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--engines", nargs="+", default=BUILT_IN, help="with any settings, such as 'mc(paths=5000)'")
    args = parser.parse_args()
    print(HEADING)
    for area in AREAS if "all" in args.areas else args.areas:
        trials = []
        for index in range(args.first, args.first + args.trades):
            trials.append(trial(area, args.seed, args.engines, index))
            if said := list(faults(trials[-1], args.engines == BUILT_IN)):
                print(f"{area} #{index}: {trials[-1].text}", *said, sep="\n    ", flush=True)
        print(row(area, trials), flush=True)


if __name__ == "__main__":
    main()
