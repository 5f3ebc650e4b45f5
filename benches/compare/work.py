"""The questions that the tools are asked, and what becomes of each."""

import tomllib
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from fnmatch import fnmatch
from pathlib import Path


@dataclass(frozen=True)
class Property:
    """A property that the model holds."""

    name: str
    # The same model and its properties in PRISM's language, if there are such files.
    twin: list[str]
    # The least and the greatest value that the collection allows.
    published: tuple[float, float] | None


@dataclass(frozen=True)
class Work:
    """One entry of work.toml, which explains the fields, or of a public collection."""

    name: str
    model: str
    parameters: dict[str, float | Decimal] = field(default_factory=dict)
    suites: list[str] = field(default_factory=list)
    measure: str | None = None
    time: float | None = None
    prism: str | None = None
    storm: bool = True
    smart: bool = False
    meddly: str | None = None
    stored: Property | None = None
    agreed_count: Decimal | None = None

    @property
    def has_value(self) -> bool:
        return self.measure is not None or self.stored is not None

    @property
    def family(self) -> str:
        """What the same question at other sizes shares."""
        if self.agreed_count is not None:
            return "contest, count"
        if self.stored:
            return self.name
        if self.measure is None:
            return f"{Path(self.model).stem}, count"
        return f"{Path(self.model).stem}, " + ("long run" if self.time is None else f"at time {self.time:g}")

    def constants(self) -> str:
        return ",".join(f"{name}={value}" for name, value in self.parameters.items())

    def model_arguments(self) -> list[str]:
        return [self.model, *(f"-p{name}={value}" for name, value in self.parameters.items())]


@dataclass(frozen=True)
class Reading:
    """What a tool printed. A count is exact if it has no exponent."""

    states: Decimal
    value: float | None


class Verdict(StrEnum):
    ANSWERED = "answered"
    DISAGREES = "disagrees"
    FAILED = "failed"
    TIMED_OUT = "timed out"


@dataclass(frozen=True)
class Row:
    work: Work
    tool: str
    is_peer: bool
    setting: str
    verdict: Verdict
    seconds: float = 0
    mebibytes: float = 0
    reading: Reading | None = None
    remark: str = ""


def select(catalogue: Path, wanted: list[str]) -> list[Work]:
    """The entries whose suite or name matches one of the patterns."""
    entries = [Work(name, **fields) for name, fields in tomllib.loads(catalogue.read_text()).items()]

    def matches(work: Work, pattern: str) -> bool:
        return pattern in work.suites or fnmatch(work.name, pattern)

    for pattern in wanted:
        if not any(matches(work, pattern) for work in entries):
            raise ValueError(f"no work matches {pattern!r}; there is {', '.join(w.name for w in entries)}")
    return [work for work in entries if any(matches(work, pattern) for pattern in wanted)]
