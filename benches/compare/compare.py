#!/usr/bin/env python3
"""Compares kronmark with the peers that are installed, on the same models at the same accuracy.

It writes comparison.csv, comparison.md and comparison.svg, and ends with status 1 if an answer
disagrees or kronmark gives none. It needs Python 3.11.
"""

import argparse
import shlex
import shutil
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path

import suites
from page import as_csv, as_markdown, cost
from plot import as_svg
from tools import Exporter, Kronmark, Meddly, Prism, Smart, Storm, Stormpy, Tool
from trial import Limits, compare
from work import Row, Verdict, Work, select

HERE = Path(__file__).resolve().parent
TARGET = HERE.parent.parent / "target"
SHORT_RUNS = 3


def parser() -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = options.add_argument
    add("work", nargs="*", help="suites (quick, headline), or names such as 'kanban-*'; default: quick")
    add("--qvbs", type=Path, help="a folder of QVBS, for each kind of property of each finite CTMC")
    add("--states", type=float, default=3e6, help="the most states of a QVBS model; default: %(default)g")
    add("--contest", type=Path, help="a folder of contest nets and verdicts, for one net of each family")
    add("--only", action="append", help="keep the work with such a name, as 'polling-*'; may be repeated")
    add("--kronmark", type=Path, default=TARGET / "release/kronmark", help="default: the release build")
    add("--prism", default="prism", help="PRISM's launcher; default: on the PATH")
    add("--smart", default="smart", help="SMART's binary; default: on the PATH")
    add("--storm", default="storm", help="Storm's binary; default: on the PATH")
    add("--stormpy", help="a Python interpreter that has the stormpy wheel, in place of the binary")
    add("--meddly", type=Path, help="the folder of MEDDLY's built examples")
    add("--limit", type=float, default=600, help="seconds for one run; default: %(default)s")
    add("--qvbs-limit", type=float, help="the same for a question of QVBS; default: --limit")
    add(
        "--enough",
        type=float,
        metavar="FACTOR",
        help="stop a peer that is slower than another, or on QVBS this many times slower than kronmark",
    )
    add(
        "--once",
        action="store_true",
        help="repeat no run, and leave out kronmark on one thread and unreduced",
    )
    add(
        "--catalogue",
        type=Path,
        default=HERE / "work.toml",
        help="a file of work like the default, work.toml",
    )
    add(
        "--out", type=Path, default=TARGET / "compare", help="the folder to write to; default: target/compare"
    )
    return options


def find_tools(options: argparse.Namespace) -> list[Tool]:
    tools: list[Tool] = [Kronmark("kronmark", options.kronmark)]
    if not options.once:
        tools.append(Kronmark("kronmark, 1 thread", options.kronmark, "--threads 1"))
        tools.append(Kronmark("kronmark, unreduced", options.kronmark, "--reduce none"))
    meddly = options.meddly if options.meddly and options.meddly.is_dir() else None
    peers: list[tuple[type[Prism | Smart | Storm | Meddly], str, str | Path | None]] = [
        (Prism, "PRISM", shutil.which(options.prism)),
        (Smart, "SMART", shutil.which(options.smart)),
        (Stormpy if options.stormpy else Storm, "Storm", shutil.which(options.stormpy or options.storm)),
        (Meddly, "MEDDLY", meddly),
    ]
    for kind, name, path in peers:
        if path:
            tools.append(kind(name, Path(path).absolute()))
        else:
            print(f"{name} was not found, and is skipped; --{name.lower()} gives its path", file=sys.stderr)
    return tools


def gather(options: argparse.Namespace, scratch: Path) -> list[Work]:
    works = []
    if options.work or not (options.qvbs or options.contest):
        works += select(options.catalogue, options.work or ["quick"])
    if options.qvbs:
        works += suites.qvbs(options.qvbs, options.states)
    if options.contest:
        works += suites.contest(options.contest, scratch)
    if options.only:
        kept = [work for work in works if any(fnmatch(work.name, pattern) for pattern in options.only)]
        if not kept:
            raise ValueError(f"--only leaves none of {', '.join(work.name for work in works)}")
        return kept
    return works


def runs(options: argparse.Namespace) -> int:
    return 1 if options.once else SHORT_RUNS


def as_typed(options: argparse.Namespace) -> str:
    """The arguments that decide the work, without this machine's paths."""
    words = [*options.work, f"--limit={options.limit:g}"]
    words += ["--qvbs=FOLDER", f"--states={options.states:g}"] if options.qvbs else []
    words += [f"--qvbs-limit={options.qvbs_limit:g}"] if options.qvbs_limit else []
    words += [f"--enough={options.enough:g}"] if options.enough else []
    words += ["--contest=FOLDER"] if options.contest else []
    words += [f"--only={pattern}" for pattern in options.only or []]
    return shlex.join(words + ["--once"] * options.once)


def write(rows: list[Row], options: argparse.Namespace) -> None:
    page = as_markdown(rows, as_typed(options), runs(options), "comparison.svg")
    for extension, text in [("csv", as_csv(rows)), ("md", page), ("svg", as_svg(rows))]:
        draft = options.out / ".comparison.draft"
        draft.write_text(text, encoding="utf-8")
        draft.replace(options.out / f"comparison.{extension}")


def main(arguments: list[str]) -> int:
    options = parser().parse_args(arguments)
    if not options.kronmark.is_file():
        parser().error(f"there is no {options.kronmark}: run `cargo build --release`")
    options.kronmark = options.kronmark.absolute()
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            selection = gather(options, Path(folder))
            options.out.mkdir(parents=True, exist_ok=True)
        except (OSError, KeyError, TypeError, ValueError) as error:
            parser().error(str(error))
        tools, exporter = find_tools(options), Exporter(options.kronmark, Path(folder))
        limits = Limits(options.limit, options.qvbs_limit, options.enough)
        for work in selection:
            for row in compare(work, tools, exporter, limits, runs(options)):
                print(f"{work.name:44}{row.tool:20}{cost(row)} {row.remark}".rstrip(), flush=True)
                rows.append(row)
                # Written every time, so that an interrupted run keeps what it has.
                write(rows, options)
    print(f"The results are in {options.out}")
    return any(row.verdict == Verdict.DISAGREES or not (row.is_peer or row.reading) for row in rows)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
