"""Compares kronmark with Storm on fault trees, and prints a CSV table.

For the unreliability Storm runs with and without modularisation, and the faster counts. It has none
for the mean time to failure. Its time leaves out the start of Python, and kronmark's is that of the
whole process. The status is 1 if a value disagrees, also with Storm's symmetry reduction turned off.
"""

import argparse
import csv
import json
import math
import sys
from pathlib import Path
from typing import NamedTuple

import process

HERE = Path(__file__).parent


class Solved(NamedTuple):
    seconds: float
    value: float


UNSOLVED = Solved(math.inf, math.nan)


def by_kronmark(tree: str, options: argparse.Namespace) -> Solved:
    question = (
        ["mtff", tree] if options.time == "mean" else ["check", tree, f"P=? [F<={options.time} failed]"]
    )
    run = process.run([options.kronmark, *question, "--json"], options.limit)
    if run.status != 0:
        return UNSOLVED
    answer, _ = json.JSONDecoder().raw_decode(run.output, run.output.index("{"))
    return Solved(run.seconds, float(answer["results"][0]["value"]))


def by_storm(tree: str, options: argparse.Namespace, settings: list[str], limit: float) -> Solved:
    run = process.run([options.stormpy, str(HERE / "storm_tree.py"), tree, options.time, *settings], limit)
    if run.status != 0:
        return UNSOLVED
    value, seconds = json.loads(run.output.splitlines()[-1])
    return Solved(seconds, value)


def disagree(ours: Solved, theirs: Solved) -> bool:
    return abs(ours.value - theirs.value) > 1e-4 * abs(theirs.value)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trees", nargs="+", help="files in Galileo's format")
    parser.add_argument("--stormpy", required=True, help="a Python interpreter that has the stormpy wheel")
    parser.add_argument("--kronmark", default=str(HERE.parents[1] / "target/release/kronmark"))
    parser.add_argument("--time", default="1", help="the mission time, or `mean`; default: 1")
    parser.add_argument("--limit", type=float, default=15, help="seconds for one run; default: 15")
    options = parser.parse_args()
    table, status = csv.writer(sys.stdout), 0
    table.writerow(["tree", "kronmark seconds", "kronmark value", "Storm seconds", "Storm value"])
    for tree in options.trees:
        ours = by_kronmark(tree, options)
        has_modules = options.time != "mean"
        theirs = by_storm(tree, options, ["symmetry", "modules"], options.limit) if has_modules else UNSOLVED
        theirs = min(theirs, by_storm(tree, options, ["symmetry"], min(options.limit, theirs.seconds + 0.5)))
        if disagree(ours, theirs):
            theirs = by_storm(tree, options, [], options.limit)
        status |= disagree(ours, theirs)
        table.writerow([Path(tree).stem, *ours, *theirs])
        sys.stdout.flush()
    return status


if __name__ == "__main__":
    sys.exit(main())
