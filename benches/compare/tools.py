"""How each tool is asked a question, and how its answer is read."""

import json
import re
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from work import Reading, Work

ACCURACY = "1e-6"
MOST_ITERATIONS = "100000"


class ToolError(Exception):
    """A tool could not be asked, or gave no answer."""


@dataclass(frozen=True)
class Exporter:
    """Writes models for the peers. Its time is counted for nobody."""

    kronmark: Path
    folder: Path

    def write(self, work: Work, language: str, edit: Callable[[str], str] = str) -> str:
        command = [str(self.kronmark), "export", *work.model_arguments(), "--to", language]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ToolError(f"no export: {done.stderr.strip()}")
        path = self.folder / f"model.{language}"
        path.write_text(edit(done.stdout))
        return str(path)


@dataclass(frozen=True)
class Tool(ABC):
    name: str
    path: Path

    @abstractmethod
    def setting(self, work: Work) -> str | None:
        """The tool's options in brief, or None if it takes no part in this work."""

    def variants(self, work: Work) -> list[Work]:
        """The work with each of the settings that are to be tried."""
        return [work]

    @abstractmethod
    def command(self, work: Work, exporter: Exporter) -> list[str]: ...

    @abstractmethod
    def read(self, work: Work, output: str) -> Reading: ...


def find(pattern: str, text: str) -> str:
    found = re.search(pattern, text, re.MULTILINE)
    if not found:
        raise ToolError(f"the output has nothing like {pattern}")
    return found[1]


def scrape(work: Work, output: str, states: str, value: str = "") -> Reading:
    return Reading(Decimal(find(states, output)), float(find(value, output)) if work.has_value else None)


def csl(work: Work) -> str:
    return f'R{{"{work.measure}"}}=? [' + ("S]" if work.time is None else f"I={work.time}]")


@dataclass(frozen=True)
class Kronmark(Tool):
    flags: str = ""

    def setting(self, work: Work) -> str | None:
        # A count is never reduced.
        return self.flags if work.has_value or "--reduce" not in self.flags else None

    def command(self, work: Work, exporter: Exporter) -> list[str]:
        if work.stored:
            return [str(self.path), "check", *work.model_arguments(), work.stored.name, *self.options(work)]
        if work.measure is None:
            question = ["states"]
        elif work.time is None:
            question = ["steady", "-m", work.measure]
        else:
            question = ["transient", "-m", work.measure, "--time", str(work.time)]
        return [str(self.path), *question, *work.model_arguments(), *self.options(work)]

    def options(self, work: Work) -> list[str]:
        return [*self.flags.split(), "--json"]

    def read(self, work: Work, output: str) -> Reading:
        point = json.loads(output.partition("\n")[0])
        return Reading(
            Decimal(point.get("states") or point["solved_states"]),
            float(point["results"][0]["value"]) if work.has_value else None,
        )


class Prism(Tool):
    def setting(self, work: Work) -> str | None:
        return work.prism

    def variants(self, work: Work) -> list[Work]:
        return [replace(work, prism=setting) for setting in (work.prism or "").split(" | ")]

    def command(self, work: Work, exporter: Exporter) -> list[str]:
        if work.stored:
            constants = ["-const", work.constants()] if work.parameters else []
            question = [*work.stored.twin, "-prop", work.stored.name, *constants]
        else:
            question = [exporter.write(work, "prism"), *(["-pf", csl(work)] if work.measure else [])]
        limits = ["-epsilon", ACCURACY, "-maxiters", MOST_ITERATIONS, "-cuddmaxmem", "4g"]
        return [str(self.path), *question, *limits, *(work.prism or "").split()]

    def read(self, work: Work, output: str) -> Reading:
        return scrape(work, output, r"^States:\s+(\S+)", r"^Result: (\S+)")


class Storm(Tool):
    def setting(self, work: Work) -> str | None:
        return "" if work.has_value and work.prism is not None and work.storm else None

    def command(self, work: Work, exporter: Exporter) -> list[str]:
        if work.stored:
            model, properties = work.stored.twin
            question = [model, "--prop", properties, work.stored.name, "--constants", work.constants()]
        else:
            question = [exporter.write(work, "prism"), "--prop", csl(work)]
        return [str(self.path), "--prism", *question, "--prismcompat", "--precision", ACCURACY]

    def read(self, work: Work, output: str) -> Reading:
        return scrape(work, output, r"^States:\s+(\S+)", r"^Result \(for initial states\): (\S+)")


class Stormpy(Storm):
    """Storm's sparse engine, through a Python interpreter that has the stormpy wheel."""

    def command(self, work: Work, exporter: Exporter) -> list[str]:
        if work.stored:
            model, properties = work.stored.twin
            question = [model, work.stored.name, properties, work.constants()]
        else:
            question = [exporter.write(work, "prism"), csl(work), "", ""]
        return [str(self.path), str(Path(__file__).with_name("storm_check.py")), *question]


class Smart(Tool):
    """It counts by saturation, and solves only chains that it has generated explicitly. The export
    defines long-run measures only."""

    COUNTING = "# ProcessGeneration MEDDLY\n# MeddlyVariableStyle ON_THE_FLY\n# MeddlyProcessGeneration OTF_SATURATION\n"
    SOLVING = f"# MCSolver GAUSS_SEIDEL {{\n# Precision {ACCURACY}\n# MaxIters {MOST_ITERATIONS}\n# }}\n"

    @staticmethod
    def with_a_level_for_each_place(model: str) -> str:
        """From the last place to the first, as in SMART's own Kanban. Components count far more slowly."""
        places = ", ".join(reversed(re.findall(r"\bplace (\w+);", model)))
        net, end, rest = re.sub(r"\bpartition\(.*\);", "", model).rpartition("\n};")
        return f"{net}\n  partition({places});{end}{rest}"

    def setting(self, work: Work) -> str | None:
        if not work.smart or work.time is not None:
            return None
        return "explicit, Gauss-Seidel" if work.measure else "on-the-fly saturation"

    def command(self, work: Work, exporter: Exporter) -> list[str]:
        def with_question(model: str) -> str:
            if work.measure is None:
                return self.COUNTING + self.with_a_level_for_each_place(model)
            net = find(r"^pn (\w+)", model)
            return f'{self.SOLVING}{model}print("value ", {net}.{work.measure}:1:12, "\\n");\n'

        return [str(self.path), exporter.write(work, "smart", with_question)]

    def read(self, work: Work, output: str) -> Reading:
        return scrape(work, output, r"^states (\S+)", r"^value (\S+)")


class Meddly(Tool):
    """The folder of MEDDLY's example programs, which have their models built in."""

    def setting(self, work: Work) -> str | None:
        return work.meddly

    def command(self, work: Work, exporter: Exporter) -> list[str]:
        program, *arguments = (work.meddly or "").split()
        return [str(self.path / program), *arguments]

    def read(self, work: Work, output: str) -> Reading:
        return scrape(work, output, r"^(?:Exactly|Approx\.) (\S+) reachable states")
