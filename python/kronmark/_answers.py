"""What questions give, and the tables, frames and plots that are made of it."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from . import _native
from ._errors import Error

if TYPE_CHECKING:
    import pandas

# The keys of the JSON whose values are decimal strings.
COUNTS = ("states", "tangible", "solved_states", "deadlocks", "firings")


@dataclass(frozen=True, kw_only=True)
class Result:
    """One value, and all that is known of it.

    Attributes:
        value: a number, or the truth of a property; or None, and `error` says why.
        evidence: "exact", "proved" or "estimated".
        bounds: the interval that the value is proved to lie in.
        interval: the 95 % confidence interval of a simulation, or what a 0 stands for.
        sensitivity: the derivative by each parameter.
        sensitivity_intervals: the interval of each derivative that cancels.
        condition: the condition number.
        condition_by_transition: each transition's part of it, the largest first.
        trace: the transitions to fire, as a witness or a counterexample.
        loop_start: if the trace ends in a loop, the number of firings before that.
        details: the result as the command's JSON has it.
    """

    name: str
    time: float | None
    value: float | bool | None
    error: Error | None
    evidence: str | None
    bounds: tuple[float, float] | None
    interval: tuple[float, float] | None
    sensitivity: dict[str, float]
    sensitivity_intervals: dict[str, tuple[float, float]]
    condition: float | None
    condition_by_transition: dict[str, float]
    trace: list[str] | None
    loop_start: int | None
    details: dict[str, Any] = field(repr=False)


def read_result(details: dict[str, Any], error: Error | None) -> Result:
    def number(key: str) -> float | None:
        value = details.get(key)
        return value if value is None or isinstance(value, bool) else float(value)

    def pair(key: str) -> tuple[float, float] | None:
        return (float(details[key][0]), float(details[key][1])) if key in details else None

    def by_name(key: str) -> dict[str, float]:
        return {name: float(it) for name, it in details.get(key, {}).items()}

    return Result(
        name=details["name"],
        time=number("time"),
        value=number("value"),
        error=error,
        evidence=details.get("evidence"),
        bounds=pair("bounds"),
        interval=pair("interval"),
        sensitivity=by_name("sensitivity"),
        sensitivity_intervals={
            name: (float(low), float(high))
            for name, (low, high) in details.get("sensitivity_intervals", {}).items()
        },
        condition=number("condition"),
        condition_by_transition=by_name("condition_by_transition"),
        trace=details.get("trace"),
        loop_start=details.get("loop_start"),
        details=details,
    )


@dataclass(frozen=True)
class Plot:
    """A picture that shows itself in a notebook."""

    svg: str = field(repr=False)
    _points: Sequence[_native.Point] = field(default=(), repr=False, compare=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it as an SVG file. It refuses to replace a file that the study has read."""
        check_output(self._points, "the plot", path)
        Path(path).write_text(self.svg, encoding="utf-8")

    def __reduce__(self) -> tuple[type[Plot], tuple[str]]:
        # Points cannot be pickled.
        return Plot, (self.svg,)

    def _repr_svg_(self) -> str:
        return self.svg


class Shown:
    """The ways to show one answer or several."""

    def __init__(self, answers: Sequence[Answer], call: str) -> None:
        self._answers = answers
        self._points = [answer._point for answer in answers]
        self._call = call

    def to_pandas(self, *, long: bool = False) -> pandas.DataFrame:
        """A frame whose first columns are the swept parameters, and the time if there is one.

        It has a column for each measure, with NaN where a value is missing. With `long`, it has a
        row for each value, with its evidence, interval, derivatives and error.
        """
        import pandas

        rows = long_rows if long else wide_rows
        return pandas.DataFrame([row for answer in self._answers for row in rows(answer)])

    def to_csv(self) -> str:
        """What the command prints with `--csv`."""
        return _native.render(self._points, "csv")

    def plot(self) -> Plot:
        """Each measure against time or a swept parameter, ranked sensitivities, or bars."""
        return Plot(_native.plot(self._points), self._points)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML page from which a colleague can repeat the work.

        It refuses to replace a file that the study has read.
        """
        check_output(self._points, "the report", path)
        Path(path).write_text(_native.page(self._points, self._call), encoding="utf-8")

    def __repr__(self) -> str:
        notes = dict.fromkeys(note for answer in self._answers for note in answer.notes)
        table = _native.render(self._points, "table").rstrip("\n")
        return "\n".join([table, *(f"note: {note}" for note in notes)])

    def _repr_html_(self) -> str:
        return _native.html_tables(self._points)


class Answer(Shown, Mapping[str, Any]):
    """The values of one question, by name.

    `answer[name]` is a float or a bool, or an array of them if there are several times.
    `answer[name, time]` is the one at that time. Asking for a missing value raises its error.

    Every key of the command's JSON is an attribute too, such as `method`, `seconds`, `partition`,
    `markings` or `agrees`.

    Attributes:
        results: each value with its evidence, in the order asked, times first.
        parameters: every parameter of the model.
        swept: those that a sweep set.
        states: the number of reachable markings. A simulation has none, and a reduced model may.
        tangible: how many of them are tangible.
        reductions: each exact reduction that was made before solving, in words.
        notes: what a reader should know beside the values.
        errors: whatever went wrong.
    """

    def __init__(self, point: _native.Point, call: str) -> None:
        self._point = point
        super().__init__([self], call)
        self._details = details = self.to_dict()
        # `int` refuses a string of more than 4,300 digits.
        details.update({key: int(Decimal(details[key])) for key in COUNTS if key in details})
        self.results = tuple(map(read_result, details["results"], point.errors()))
        self.parameters: dict[str, float] = details["parameters"]
        self.swept = {name: whole(value) for name, value in point.swept()}
        self.states: int | None = details.get("states")
        self.tangible: int | None = details.get("tangible", self.states)
        self.reductions: list[str] = details.get("reductions", [])
        self.notes: list[str] = details.get("notes", [])
        self.errors = point.failures()
        self._by_name: dict[str, dict[float | None, Result]] = {}
        for result in self.results:
            self._by_name.setdefault(result.name, {}).setdefault(result.time, result)

    def result(self, name: str, time: float | None = None) -> Result:
        """The result called `name`. It needs its `time` only if there are several."""
        by_time = self._by_name[name]
        if time is None and len(by_time) == 1:
            return next(iter(by_time.values()))
        return by_time[time]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        details: dict[str, Any] = json.loads(_native.render([self._point], "json"))
        return details

    def __getitem__(self, key: str | tuple[str, float]) -> Any:
        if isinstance(key, tuple):
            return value_of(self.result(*key))
        values = [value_of(result) for result in self._by_name[key].values()]
        if len(values) == 1:
            return values[0]
        import numpy

        return numpy.array(values)

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __getattr__(self, key: str) -> Any:
        if key not in self.__dict__.get("_details", ()):
            raise AttributeError(f"this answer has no {key!r}")
        return self._details[key]


class Answers(Shown, Sequence[Answer]):
    """An answer for each point of a sweep. The last parameter changes fastest."""

    @overload
    def __getitem__(self, index: int) -> Answer: ...
    @overload
    def __getitem__(self, index: slice) -> Answers: ...
    def __getitem__(self, index: int | slice) -> Answer | Answers:
        if isinstance(index, slice):
            return Answers(self._answers[index], self._call)
        return self._answers[index]

    def __len__(self) -> int:
        return len(self._answers)


def check_output(points: Sequence[_native.Point], role: str, path: str | os.PathLike[str]) -> None:
    # The points of a sweep all have the same files.
    for point in points[:1]:
        point.check_output(role, path)


def whole(value: float) -> float:
    # An `int` has no `is_integer` before Python 3.12.
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else value


def value_of(result: Result) -> float | bool | None:
    if result.error is not None:
        raise result.error
    return result.value


def position(answer: Answer, time: float | None) -> dict[str, Any]:
    return answer.swept | ({} if time is None else {unused("time", answer.swept): time})


def unused(name: str, row: Mapping[str, Any]) -> str:
    """A measure may be called what a parameter is, and then gets a prime."""
    return unused(name + "'", row) if name in row else name


def wide_rows(answer: Answer) -> list[dict[str, Any]]:
    if answer.analysis == "states":
        counts = {key: answer._details[key] for key in COUNTS if key in answer._details}
        return [answer.swept | counts]
    rows: dict[float | None, dict[str, Any]] = {}
    for result in answer.results:
        row = rows.setdefault(result.time, position(answer, result.time))
        row[unused(result.name, row)] = math.nan if result.value is None else result.value
    return list(rows.values())


def long_rows(answer: Answer) -> list[dict[str, Any]]:
    rows = []
    for result in answer.results:
        low, high = result.bounds or result.interval or (math.nan, math.nan)
        cells = {
            "measure": result.name,
            "value": math.nan if result.value is None else result.value,
            "low": low,
            "high": high,
            "evidence": result.evidence,
            "error": result.error and result.error.message,
            **({} if result.condition is None else {"condition": result.condition}),
            **{f"d/d {by}": derivative for by, derivative in result.sensitivity.items()},
        }
        row = position(answer, result.time)
        rows.append(row | {unused(column, row): cell for column, cell in cells.items()})
    return rows or wide_rows(answer)
