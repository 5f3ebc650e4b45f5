"""How a question is to be answered."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import TypedDict

from ._errors import UsageError
from ._progress import Progress


@dataclass(slots=True, kw_only=True)
class Options:
    """Accuracy, methods and budgets. Each is also a keyword of every question, for that one alone.

    Attributes:
        tolerance: the relative error allowed in each value; by default 1e-6, or 0.01 in `simulate`.
        absolute: an error that is always acceptable. A value known to be smaller is 0.
        bounds: show the proved intervals in tables; over time, use only a method with a proof.
        sensitivity: also differentiate each value by the parameters of timing and measures.
        conditioning: also give each value's condition number.
        truncate: accept long-run estimates for an unbounded net with fixed or uniform delays.
        reduce: "auto" solves a smaller model where that is exact, and "none" never does.
        exploration: "saturation" or "explicit".
        storage: how the generator is held, such as "block-kronecker" or "sparse".
        solver: the numerical method, such as "gauss-seidel" or "lu"; over time "faber" or "krylov".
        relaxation: between 0 and 2, for "jacobi" and "gauss-seidel".
        max_iterations: the most sweeps, products or steps of one solve; in `simulate`, firings.
        seed: for `simulate`. The same seed gives the same digits.
        threads: by default all cores.
        memory: in bytes; by default what the machine and its cgroup allow.
        timeout: in seconds, for each question, and for each point of a sweep.
        progress: whether to show it on standard error, by default in a terminal or a notebook; or a
            function to call with it about ten times a second.
    """

    tolerance: float | None = None
    absolute: float | None = None
    bounds: bool = False
    sensitivity: bool = False
    conditioning: bool = False
    truncate: bool = False
    reduce: str = "auto"
    exploration: str = "saturation"
    storage: str = "auto"
    solver: str = "auto"
    relaxation: float | None = None
    max_iterations: int | None = None
    seed: int = 0
    threads: int | None = None
    memory: float | None = None
    timeout: float | None = None
    progress: bool | Callable[[Progress], object] | None = None

    def __post_init__(self) -> None:
        for name in ("max_iterations", "seed", "threads", "memory"):
            value = getattr(self, name)
            if value is None and name != "seed":
                continue
            if not (isinstance(value, Real) and 0 <= float(value) < 2**64):
                raise UsageError(f"`{name}` is a number from 0 up, and {value!r} is not")
            # Large ones are usually written as 1e9.
            setattr(self, name, math.floor(value))


class Overrides(TypedDict, total=False):
    """The fields of `Options`, as keywords."""

    tolerance: float | None
    absolute: float | None
    bounds: bool
    sensitivity: bool
    conditioning: bool
    truncate: bool
    reduce: str
    exploration: str
    storage: str
    solver: str
    relaxation: float | None
    max_iterations: int | None
    seed: int
    threads: int | None
    memory: float | None
    timeout: float | None
    progress: bool | Callable[[Progress], object] | None
