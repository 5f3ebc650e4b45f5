"""The whole script against stand-ins for kronmark and its peers."""

import contextlib
import csv
import io
import tempfile
import time
import unittest
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree

import compare
from trial import disagreement
from work import Reading, select

CATALOGUE = '[small]\nmodel = "net"\nsuites = ["quick"]\nmeasure = "busy"\nprism = "-gs"\n'
KRONMARK = """echo '{"states": "160", "results": [{"value": 0.5}]}'"""


class Script(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.messages = self.enterContext(contextlib.redirect_stderr(io.StringIO()))
        self.enterContext(contextlib.redirect_stdout(io.StringIO()))

    def run_with(self, prism: str, kronmark: str = KRONMARK, limit: float = 30) -> int:
        (self.folder / "work.toml").write_text(CATALOGUE)
        for name, script in [("prism", prism), ("kronmark", kronmark)]:
            (self.folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (self.folder / name).chmod(0o755)
        paths = [f"--{name}={self.folder / name}" for name in ["kronmark", "prism", "smart", "storm", "out"]]
        return compare.main([*paths, f"--catalogue={self.folder / 'work.toml'}", f"--limit={limit}"])

    def written(self, extension: str) -> str:
        return (self.folder / "out" / f"comparison.{extension}").read_text(encoding="utf-8")

    def row(self, tool: str) -> dict[str, str]:
        return next(row for row in csv.DictReader(io.StringIO(self.written("csv"))) if row["tool"] == tool)

    def test_a_peer_that_agrees_gets_a_ratio_and_a_curve(self) -> None:
        self.assertEqual(self.run_with("echo 'States: 160 (1 initial)'; echo 'Result: 0.500001'"), 0)
        self.assertEqual((self.row("PRISM")["verdict"], self.row("PRISM")["value"]), ("answered", "0.500001"))
        self.assertRegex(self.written("md"), r"\| small \| 160 \|.*MiB \(`-gs`\) \| [\d.]+× \|")
        curves = ElementTree.fromstring(self.written("svg")).findall(".//{*}polyline")
        self.assertEqual(len(curves), 3)
        self.assertIn("SMART was not found", self.messages.getvalue())

    def test_a_peer_that_fails_is_reported_with_its_reason(self) -> None:
        for script, reason in [
            ("echo 'Error: no memory'; echo bye; exit 1", "no memory"),
            ("echo hello", "States"),
        ]:
            self.assertEqual(self.run_with(script), 0)
            self.assertEqual(self.row("PRISM")["verdict"], "failed")
            self.assertIn(reason, self.row("PRISM")["remark"])
            self.assertNotIn("×", self.written("md"))

    def test_a_peer_that_times_out_is_ended_with_its_children(self) -> None:
        pulse = self.folder / "pulse"
        self.assertEqual(self.run_with(f"(while :; do echo >> {pulse}; sleep 0.05; done) & wait", limit=1), 0)
        self.assertEqual(self.row("PRISM")["verdict"], "timed out")
        self.assertRegex(self.written("md"), r"over 1 s .*\| over [\d.,]+× \|")
        beats = pulse.read_text()
        time.sleep(0.3)
        self.assertEqual(pulse.read_text(), beats)

    def test_a_peer_that_disagrees_fails_the_run_and_gets_no_ratio(self) -> None:
        for states, value in [(161, "0.5"), (160, "0.501"), (160, "NaN")]:
            self.assertEqual(self.run_with(f"echo 'States: {states}'; echo 'Result: {value}'"), 1)
            self.assertEqual(self.row("PRISM")["verdict"], "disagrees")
            self.assertNotIn("×", self.written("md"))

    def test_a_failure_of_kronmark_fails_the_run(self) -> None:
        self.assertEqual(self.run_with("true", kronmark="exit 3"), 1)
        self.assertIn("exit status 3", self.row("kronmark")["remark"])


class Parts(unittest.TestCase):
    def test_counts_are_compared_exactly_unless_the_peer_rounds(self) -> None:
        exact = Reading(Decimal(31731714717364931267341), None)
        self.assertIsNone(disagreement(Reading(Decimal("3.17317e+22"), None), exact))
        for wrong in ["3.174e+22", "31731714717364931267342", "inf"]:
            self.assertIsNotNone(disagreement(Reading(Decimal(wrong), None), exact))

    def test_work_is_selected_by_suite_or_name(self) -> None:
        catalogue = compare.HERE / "work.toml"
        self.assertEqual([work.name for work in select(catalogue, ["kanban-[56]"])], ["kanban-5", "kanban-6"])
        self.assertIn("kanban-5", [work.name for work in select(catalogue, ["headline"])])
        with self.assertRaisesRegex(ValueError, "no work matches"):
            select(catalogue, ["kanban-5", "typo"])
