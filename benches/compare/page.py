"""The results as CSV, and as a Markdown page."""

import csv
import io
import os
import platform
from decimal import Decimal
from itertools import groupby
from pathlib import Path

from tools import ACCURACY
from trial import SHORT_SECONDS, VALUES_AGREE
from work import Row, Verdict


def as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        ["work", "tool", "setting", "verdict", "seconds", "mebibytes", "states", "value", "remark"]
    )
    for row in rows:
        reading = [row.reading.states, row.reading.value] if row.reading else ["", ""]
        costs = [f"{row.seconds:.4f}", f"{row.mebibytes:.1f}"] if row.reading else ["", ""]
        # A spreadsheet would take a setting such as -gs for a formula.
        setting = f"'{row.setting}" if row.setting.startswith("-") else row.setting
        writer.writerow([row.work.name, row.tool, setting, row.verdict, *costs, *reading, row.remark])
    return text.getvalue()


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    flags = facts.get("flags", "").split()
    vectors = next(
        (f", {name}" for flag, name in [("avx512f", "AVX-512"), ("avx2", "AVX2")] if flag in flags), ""
    )
    name = facts.get("model name") or platform.processor() or platform.machine()
    return f"{name} ({os.cpu_count()} cores{vectors})"


def rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 99.95 else f"{number:#.3g}"


def count(states: Decimal) -> str:
    return f"{states:,f}" if states < 10**12 else f"{states:.1e}".replace("+", "")


def cost(row: Row) -> str:
    if row.verdict == Verdict.TIMED_OUT:
        return f"over {row.seconds:g} s"
    if row.verdict == Verdict.ANSWERED:
        return f"{rounded(row.seconds)} s, {row.mebibytes:,.0f} MiB"
    return row.verdict


def ratio(ours: Row, rows: list[Row]) -> str:
    """Against the fastest peer with the right answer. A time-out gives only a lower bound."""
    peers = [row for row in rows if row.is_peer and row.verdict in (Verdict.ANSWERED, Verdict.TIMED_OUT)]
    if ours.verdict != Verdict.ANSWERED or not peers:
        return ""
    best = min(peers, key=lambda row: row.seconds)
    return ("over " if best.verdict == Verdict.TIMED_OUT else "") + f"{rounded(best.seconds / ours.seconds)}×"


def as_markdown(rows: list[Row], arguments: str, runs: int, plot: str) -> str:
    tools = list(dict.fromkeys(row.tool for row in rows))
    table = [["Work", "States", *tools, "Speed-up"], ["---"] * (len(tools) + 3)]
    for name, group in groupby(rows, lambda row: row.work.name):
        own = list(group)
        cells = {
            row.tool: cost(row) + (f" (`{row.setting}`)" if row.is_peer and row.setting else "")
            for row in own
        }
        states = next((count(row.reading.states) for row in own if row.reading), "")
        table.append([name, states, *(cells.get(tool, "") for tool in tools), ratio(own[0], own)])
    lines = "".join(f"| {' | '.join(cells)} |\n" for cells in table)
    remarks = "".join(
        f"- {row.tool} on {row.work.name} {row.verdict}: `{row.remark.splitlines()[0].replace('`', '')}`\n"
        for row in rows
        if row.remark
    )
    ours = [row for row in rows if row.tool == tools[0]]
    answered = sum(row.verdict == Verdict.ANSWERED for row in ours)
    repeats = (
        f"A run under {SHORT_SECONDS} s is made {runs} times, and the median is shown. " if runs > 1 else ""
    )
    return f"""# Comparison with other tools

Wall time and peak memory of whole processes, in one run on {processor()}.
The speed-up is the time of the fastest peer over that of kronmark with default options; below 1 it is a loss.
kronmark answered {answered} of {len(ours)}.

{lines}
{remarks}
![Time against size]({plot})

## Method

Each peer reads the model as `kronmark export` writes it, except that MEDDLY's examples have theirs built in.
Of a QVBS model kronmark reads the JANI file, and the peers its PRISM original. Published answers are checked too.
Of each family of the Model Checking Contest it counts the middle P/T net by size, among those with an agreed count.
On QVBS questions without a time bound, PRISM sweeps in both orders, and the faster counts.
Storm runs its sparse engine with the default settings of its binary, also through stormpy.
A peer that was stopped shows how long it ran. `--enough` stops one that is slower than another, or on QVBS that many times slower than kronmark.
Every tool is asked for an accuracy of {ACCURACY}. Counts must agree, and values must agree within {VALUES_AGREE:g}.
{repeats}A small peak of memory is overstated,
because it includes that of the script. To repeat the run, add the paths of your peers to:

```text
python3 benches/compare/compare.py {arguments}
```
""".replace("\n\n\n", "\n\n")
