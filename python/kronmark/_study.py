"""A model, and the questions that can be put to it."""

from __future__ import annotations

import dataclasses
import keyword
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _native
from ._answers import Answer, Answers, whole
from ._errors import InputError
from ._options import Options, Overrides
from ._progress import listening

if TYPE_CHECKING:
    import numpy
    import scipy.sparse
    from numpy.typing import NDArray
    from typing_extensions import Unpack

File = str | os.PathLike[str]
Numbers = float | Iterable[float]


class Distribution(NamedTuple):
    """Every tangible marking, as a row with the tokens of `Study.places`, and its probability."""

    markings: NDArray[numpy.int64]
    probabilities: NDArray[numpy.float64]


class Question(NamedTuple):
    analysis: str
    texts: tuple[object, ...]
    times: list[float]
    top: int
    axes: list[tuple[str, list[float]]]
    quantiles: list[float]
    start: str | None


def examples() -> dict[str, str]:
    """The text of each bundled model, by its name."""
    return dict(_native.bundled())


class Study:
    """A model, values for its parameters, and whatever has been computed for them so far.

    A measure is `[NAME:] EXPRESSION`, or the name of one in the model. Given none, a question is
    about the model's measures or, if it has none, the places' tokens and transitions' throughputs.

    A question raises an `Error` if it has no value to give. If only some values are missing, it
    warns, and the answer holds the others. No error, and no Ctrl-C, costs the study its markings.

    Attributes:
        options: how questions are answered, unless their keywords say otherwise.
        last_sweep: the points that the last sweep has finished, even if Ctrl-C ended it.
    """

    def __init__(self, model: File, /, **parameters: float | str) -> None:
        """Opens a file in any known format, or a bundled model. `net="NAME"` chooses a net."""
        is_name = isinstance(model, str)
        source = _native.Source.open(str(model)) if is_name else _native.Source.from_path(model)
        self._begin(source, f"kronmark.Study({os.fspath(model)!r}", parameters)

    @classmethod
    def from_text(cls, text: str, /, **parameters: float | str) -> Study:
        """Reads a model from a string."""
        study = cls.__new__(cls)
        source = _native.Source.from_text("<text>", text)
        study._begin(source, "kronmark.Study.from_text(model", parameters)
        return study

    def _begin(self, source: _native.Source, opening: str, parameters: dict[str, Any]) -> None:
        if isinstance(net := parameters.get("net"), str):
            source = source.with_net(parameters.pop("net"))
            opening += f", net={net!r}"
        self.options = Options()
        self.last_sweep = Answers([], "")
        self._native = _native.Study(source)
        self._opening = opening
        self._settings: dict[str, float] = {}
        self._files: dict[str, File | None] = {}
        self.set(**parameters)

    def set(self, /, **parameters: float | None) -> None:
        """Sets parameters, or with None gives them back the values of the file.

        If the model rejects a name or a value, this raises and changes nothing. Where only rates
        change, the markings are not explored again.
        """
        values = {name: None if it is None else float(it) for name, it in parameters.items()}
        try:
            for name, value in values.items():
                self._native.set(name, value)
            self._read()
        except BaseException:
            for name in values:
                self._native.set(name, self._settings.get(name))
            raise
        settings = (self._settings | values).items()
        self._settings = {name: whole(value) for name, value in settings if value is not None}

    def _read(self) -> None:
        try:
            self._native.parameters()
        except InputError as error:
            # A later `set`, or a sweep, may still give it one.
            if "has no value" not in error.message:
                raise

    def set_properties(self, file: File | None) -> None:
        """Takes a PRISM or Model Checking Contest property file for `check`."""
        self._native.set_properties(None if file is None else _native.Source.from_path(file))
        self._files["set_properties"] = file

    def set_partition(self, file: File | None) -> None:
        """Takes the components from a partition file, and not from the structure of the net."""
        self._native.set_partition(None if file is None else _native.Source.from_path(file))
        self._files["set_partition"] = file

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter, with its present value."""
        return {name: whole(value) for name, value in self._native.parameters()}

    @property
    def places(self) -> list[str]:
        """The names of the places, in the order in which a marking gives their tokens."""
        return self._native.places()

    @property
    def transitions(self) -> list[str]:
        """The names of the transitions."""
        return self._native.transitions()

    @property
    def measures(self) -> list[str]:
        """The names of the measures that the model holds."""
        return self._native.measures()

    @property
    def properties(self) -> list[str]:
        """The names of the properties that the property file or the model holds."""
        return self._native.properties()

    def states(self, **options: Unpack[Overrides]) -> Answer:
        """Counts the reachable markings, `answer.states`, and the dead ones, `answer.deadlocks`."""
        return self._one("states", (), options)

    def steady(self, *measures: str, top: int = 0, **options: Unpack[Overrides]) -> Answer:
        """The long-run value of each measure, and the `top` most likely `markings`."""
        return self._one("steady", measures, options, top=top)

    def transient(
        self,
        *measures: Numbers | str,
        times: Numbers = (),
        top: int = 0,
        **options: Unpack[Overrides],
    ) -> Answer:
        """The value of each measure at each time, and the `top` most likely `markings`.

        The times may also come first: `transient([1, 10], "output")`.
        """
        times = numbers(times)
        if measures and not isinstance(measures[0], str) and not times:
            times, measures = measures[0], measures[1:]
        return self._one("transient", measures, options, times, top)

    def mtff(
        self,
        *failures: str,
        times: Numbers = (),
        quantiles: Numbers = (),
        start: str | None = None,
        **options: Unpack[Overrides],
    ) -> Answer:
        """The mean time until a `[NAME:] CONDITION` first holds, as `answer["mtff"]`.

        Also the chance that each holds at that moment, that of having `"failed"` by each time, and
        the time by which each share has failed, as `answer["quantile 0.5"]`. With a `start`, it
        begins where the long run enters that condition.
        """
        return self._one("mtff", failures, options, times, quantiles=quantiles, start=start)

    def check(self, *properties: str, **options: Unpack[Overrides]) -> Answer:
        """Judges CTL and CSL properties in the initial marking, and those of the property file."""
        return self._one("check", properties, options)

    def simulate(self, *measures: str, times: Numbers = (), **options: Unpack[Overrides]) -> Answer:
        """Estimates each measure at each time, or else in the long run. It explores nothing."""
        return self._one("simulate", measures, options, times)

    def simulate_failure(
        self, *failures: str, times: Numbers = (), **options: Unpack[Overrides]
    ) -> Answer:
        """Estimates the chance of having `"failed"` by each time, or else what `mtff` gives."""
        return self._one("simulate_failure", failures, options, times)

    def crosscheck(self, *measures: str, **options: Unpack[Overrides]) -> Answer:
        """Long-run values by every storage and solver that fits: see `agrees` and `trials`."""
        return self._one("crosscheck", measures, options)

    def sweep(
        self, analysis: str, /, *measures: str, times: Numbers = (), top: int = 0, **keywords: Any
    ) -> Answers:
        """Asks one question at every combination of some parameters' values.

        `analysis` is the name of a method, such as "steady". A keyword with several values is a
        parameter to sweep. One with a single value is an option if there is such an option, and
        else a parameter. A point that fails has its `errors`, and the sweep goes on.
        """
        passage: tuple[list[float], str | None] = [], None
        if analysis == "mtff":
            start = keywords.pop("start") if isinstance(keywords.get("start"), str) else None
            passage = numbers(keywords.pop("quantiles", ())), start
        options = {
            name: value
            for name, value in keywords.items()
            if name in Overrides.__annotations__ and not is_several(value)
        }
        axes = [(name, numbers(it)) for name, it in keywords.items() if name not in options]
        question = Question(analysis, measures, numbers(times), top, axes, *passage)
        call = self._call("sweep", [analysis, *measures], question, options)
        points: list[_native.Point] = []
        try:
            self._ask(question, points, options)
        finally:
            self.last_sweep = Answers([Answer(point, call) for point in points], call)
        failed = [answer for answer in self.last_sweep if answer.errors]
        if failed:
            message = f"{len(failed)} of {len(points)} points failed, first {failed[0].swept}"
            warnings.warn(f"{message}: {failed[0].errors[0]}", RuntimeWarning, stacklevel=2)
        return self.last_sweep

    def distribution(self, time: float | None = None, **options: Unpack[Overrides]) -> Distribution:
        """The probability of every tangible marking at `time`, or else in the long run."""
        chosen = dataclasses.replace(self.options, **options)
        with listening(chosen.progress) as listener:
            tokens, probabilities = self._native.distribution(time, chosen, listener)
        return Distribution(tokens.reshape(len(probabilities), -1), probabilities)

    def generator(self, **options: Unpack[Overrides]) -> scipy.sparse.csr_array:
        """The generator of a small chain. Its rows and columns are those of `markings()`."""
        import scipy.sparse

        markings, entries = self._generator(options)
        rows, columns, rates = zip(*entries, strict=True) if entries else ((), (), ())
        size = len(markings)
        return scipy.sparse.csr_array((rates, (rows, columns)), shape=(size, size), dtype=float)

    def markings(self, **options: Unpack[Overrides]) -> NDArray[numpy.int64]:
        """The tangible markings of a small chain, as rows with the tokens of `places`."""
        import numpy

        return numpy.array(self._generator(options)[0], dtype=numpy.int64)

    def export(self, format: str, **options: Unpack[Overrides]) -> str:
        """The model, with its present parameters, as "spn", "pnml", "prism", "dot" and others."""
        chosen = dataclasses.replace(self.options, **options)
        with listening(chosen.progress) as listener:
            return self._native.export(format, chosen, listener)

    def cancel(self) -> None:
        """From another thread, ends the running question with `Interrupted`."""
        self._native.cancel()

    def __repr__(self) -> str:
        return ", ".join([self._opening, *spell(self._settings)]) + ")"

    def _generator(
        self, options: Overrides
    ) -> tuple[list[list[int]], list[tuple[int, int, float]]]:
        chosen = dataclasses.replace(self.options, **options)
        with listening(chosen.progress) as listener:
            return self._native.generator(chosen, listener)

    def _one(
        self,
        analysis: str,
        texts: tuple[object, ...],
        options: Mapping[str, Any],
        times: Numbers = (),
        top: int = 0,
        quantiles: Numbers = (),
        start: str | None = None,
    ) -> Answer:
        question = Question(analysis, texts, numbers(times), top, [], numbers(quantiles), start)
        points: list[_native.Point] = []
        self._ask(question, points, options)
        answer = Answer(points[0], self._call(analysis, texts, question, options))
        if answer.errors and all(result.error for result in answer.results):
            raise answer.errors[0]
        for text in dict.fromkeys(map(str, answer.errors)):
            warnings.warn(text, RuntimeWarning, stacklevel=3)
        return answer

    def _ask(
        self, question: Question, points: list[_native.Point], options: Mapping[str, Any]
    ) -> None:
        chosen = dataclasses.replace(self.options, **options)
        for text in question.texts:
            if not isinstance(text, str):
                raise TypeError(f"each measure or property is a string, and {text!r} is not")
        count = math.prod(len(values) for _, values in question.axes)
        with listening(chosen.progress, count) as listener:
            self._native.ask(question, points, chosen, listener)

    def _call(
        self,
        method: str,
        arguments: Iterable[object],
        question: Question,
        options: Mapping[str, Any],
    ) -> str:
        """The Python that repeats a question, for a report."""
        keywords: dict[str, object] = {
            "times": question.times,
            "top": question.top,
            **dict(question.axes),
        }
        passage = {"quantiles": question.quantiles, "start": question.start}
        keywords = {name: value for name, value in [*keywords.items(), *passage.items()] if value}
        chosen, defaults = dataclasses.replace(self.options, **options), Options()
        for name in Overrides.__annotations__:
            if name != "progress" and getattr(chosen, name) != getattr(defaults, name):
                keywords[name] = getattr(chosen, name)
        files = [f"study.{by}({os.fspath(file)!r})" for by, file in self._files.items() if file]
        words = ", ".join([*map(repr, arguments), *spell(keywords)])
        return "\n".join([f"study = {self!r}", *files, f"study.{method}({words})"])


def is_several(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def numbers(values: Any) -> list[float]:
    return [float(value) for value in values] if is_several(values) else [float(values)]


def spell(keywords: Mapping[str, object]) -> list[str]:
    """A parameter may be called `lambda`, which cannot be a keyword."""
    return [
        f"{name}={value!r}"
        if name.isidentifier() and not keyword.iskeyword(name)
        else f"**{{{name!r}: {value!r}}}"
        for name, value in keywords.items()
    ]
