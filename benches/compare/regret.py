"""Compares the default method with the best that a user could have named, and prints a CSV table.

The default should take at most 1.5 times as long, plus 50 ms. The status is 1 if it takes longer on some
question. A named method is stopped once it is slower than the best so far.
"""

import argparse
import csv
import math
import sys
import tempfile
from pathlib import Path

import process
import suites
from tools import Exporter, Kronmark
from work import Work, select

HERE = Path(__file__).resolve().parent
SOLVERS = ["lu", "gauss-seidel", "bicgstab", "aggregation", "uniformization", "faber", "krylov", "tr-bdf2"]
FACTOR = 1.5
SECONDS = 0.05


def is_regretted(default: float, best: float) -> bool:
    return default > FACTOR * best + SECONDS


def seconds(work: Work, solver: str, exporter: Exporter, limit: float) -> float:
    """Infinite if the method does not serve the question, or not within the limit."""
    command = Kronmark(solver, exporter.kronmark, f"--solver {solver}").command(work, exporter)
    run = process.run(command, limit)
    return run.seconds if run.status == 0 else math.inf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=["quick", "regret"], help="suites or names of work.toml")
    parser.add_argument("--qvbs", type=Path, help="a folder of QVBS, whose questions are added")
    parser.add_argument("--states", type=float, default=2e5, help="the most states of a QVBS model")
    parser.add_argument("--kronmark", type=Path, default=HERE.parents[1] / "target/release/kronmark")
    parser.add_argument("--limit", type=float, default=120, help="seconds for the default; default: 120")
    options = parser.parse_args()
    works = select(HERE / "work.toml", options.work)
    works += suites.qvbs(options.qvbs, options.states) if options.qvbs else []
    table, status = csv.writer(sys.stdout), 0
    table.writerow(["work", "default seconds", "best method", "best seconds", "regretted"])
    with tempfile.TemporaryDirectory() as folder:
        exporter = Exporter(options.kronmark, Path(folder))
        for work in filter(lambda work: work.has_value, works):
            default = seconds(work, "auto", exporter, options.limit)
            best, name = min(default, options.limit), "auto"
            for solver in SOLVERS:
                best, name = min((best, name), (seconds(work, solver, exporter, best), solver))
            status |= is_regretted(default, best)
            table.writerow([work.name, f"{default:.3f}", name, f"{best:.3f}", is_regretted(default, best)])
            sys.stdout.flush()
    return status


if __name__ == "__main__":
    sys.exit(main())
