"""Puts one question to every tool, and checks that the answers agree."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import process
from tools import Exporter, Kronmark, Tool, ToolError
from work import Reading, Row, Verdict, Work

# The peers stop on a small change between iterations, which leaves a larger error in the value.
VALUES_AGREE = 1e-4
ROUNDED_COUNTS_AGREE = Decimal("1e-5")
# A shorter run is noisy, so it is repeated and the median is taken.
SHORT_SECONDS = 5
# A peer is not stopped sooner for being slow, so that its start does not decide.
LEAST_SECONDS = 10


@dataclass(frozen=True)
class Limits:
    """When a run is stopped."""

    seconds: float
    qvbs_seconds: float | None
    # A lead over the peers on QVBS that need not be measured more closely.
    enough: float | None

    def of(self, work: Work, earlier: list[Row]) -> float:
        """The seconds of the next tool, after the `earlier` rows of the same work."""
        limit = self.qvbs_seconds if work.stored and self.qvbs_seconds else self.seconds
        if self.enough is None:
            return limit
        answered = [row for row in earlier if row.verdict == Verdict.ANSWERED]
        decided = [row.seconds for row in answered if row.is_peer]
        if work.stored:
            decided += [self.enough * row.seconds for row in answered[:1] if not row.is_peer]
        return min([limit, *(max(LEAST_SECONDS, math.ceil(seconds)) for seconds in decided)])


def compare(work: Work, tools: list[Tool], exporter: Exporter, limits: Limits, runs: int) -> Iterator[Row]:
    """All must agree with a published answer, and with the first tool that gives one."""
    rows: list[Row] = []
    for tool in tools:
        if tool.setting(work) is None:
            continue
        row = fastest(work, tool, exporter, limits.of(work, rows), runs)
        reference = next((earlier for earlier in rows if earlier.verdict == Verdict.ANSWERED), None)
        if row.reading and (difference := against_published(row.reading, work)):
            row = replace(row, verdict=Verdict.DISAGREES, remark=f"{difference} as published")
        elif row.reading and reference and reference.reading:
            # A tool may explore only the states that a property needs.
            own = replace(row.reading, states=reference.reading.states) if work.stored else row.reading
            difference = disagreement(own, reference.reading)
            if difference:
                row = replace(row, verdict=Verdict.DISAGREES, remark=f"{difference} by {reference.tool}")
        rows.append(row)
        yield row


def fastest(work: Work, tool: Tool, exporter: Exporter, limit: float, runs: int) -> Row:
    """With the best of the tool's settings. Each is stopped once it is slower than an earlier one."""
    rows = []
    for variant in tool.variants(work):
        blank = Row(
            variant, tool.name, not isinstance(tool, Kronmark), tool.setting(variant) or "", Verdict.FAILED
        )
        try:
            row = measure(blank, tool, exporter, limit, runs)
        except (ToolError, OSError, ValueError, ArithmeticError) as error:
            row = replace(blank, remark=str(error).replace(f"{exporter.folder}/", ""))
        limit = row.seconds if row.reading else limit
        rows.append(replace(row, work=work))
    return min((row for row in rows if row.reading), key=lambda row: row.seconds, default=rows[0])


def measure(blank: Row, tool: Tool, exporter: Exporter, limit: float, most_runs: int) -> Row:
    command = tool.command(blank.work, exporter)
    runs: list[process.Finished] = []
    while not runs or (len(runs) < most_runs and runs[0].seconds < SHORT_SECONDS):
        run = process.run(command, limit)
        if run.timed_out:
            return replace(blank, verdict=Verdict.TIMED_OUT, seconds=limit)
        if run.status:
            lines = run.output.strip().splitlines() or [""]
            reason = next((line for line in lines if "error" in line.lower()), lines[-1])
            raise ToolError(f"exit status {run.status}: {reason}")
        reading = tool.read(blank.work, run.output)
        runs.append(run)
    seconds = statistics.median(run.seconds for run in runs)
    mebibytes = max(run.mebibytes for run in runs)
    return replace(blank, verdict=Verdict.ANSWERED, seconds=seconds, mebibytes=mebibytes, reading=reading)


def against_published(reading: Reading, work: Work) -> str | None:
    if work.agreed_count is not None:
        return disagreement(reading, Reading(work.agreed_count, None))
    if work.stored is None or work.stored.published is None or reading.value is None:
        return None
    low, high = work.stored.published
    return disagreement(reading, Reading(reading.states, min(max(low, reading.value), high)))


def disagreement(reading: Reading, reference: Reading) -> str | None:
    is_exact = reading.states.as_tuple().exponent == 0
    allowed = 0 if is_exact else ROUNDED_COUNTS_AGREE * reference.states
    if not reading.states.is_finite() or abs(reading.states - reference.states) > allowed:
        return f"{reading.states} states, against {reference.states}"
    if reading.value is None or reference.value is None:
        return None
    if math.isclose(reading.value, reference.value, rel_tol=VALUES_AGREE):
        return None
    return f"{reading.value}, against {reference.value}"
