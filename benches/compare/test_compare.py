"""The whole script against stand-ins for kronmark and its peers."""

import contextlib
import csv
import io
import json
import tarfile
import tempfile
import time
import unittest
from decimal import Decimal
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import compare
from trial import Limits, disagreement
from work import Property, Reading, Row, Verdict, Work, select

CATALOGUE = '[small]\nmodel = "net"\nsuites = ["quick"]\nmeasure = "busy"\nprism = "-gs"\n'
KRONMARK = """echo '{"states": "160", "results": [{"value": 0.5}]}'"""


class Script(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.messages = self.enterContext(contextlib.redirect_stderr(io.StringIO()))
        self.enterContext(contextlib.redirect_stdout(io.StringIO()))

    def run_with(self, prism: str, kronmark: str = KRONMARK, limit: float = 30, more: str = "quick") -> int:
        (self.folder / "work.toml").write_text(CATALOGUE)
        for name, script in [("prism", prism), ("kronmark", kronmark)]:
            (self.folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (self.folder / name).chmod(0o755)
        paths = [f"--{name}={self.folder / name}" for name in ["kronmark", "prism", "smart", "storm", "out"]]
        return compare.main(
            [*more.split(), *paths, f"--catalogue={self.folder / 'work.toml'}", f"--limit={limit}"]
        )

    def written(self, extension: str) -> str:
        return (self.folder / "out" / f"comparison.{extension}").read_text(encoding="utf-8")

    def row(self, tool: str) -> dict[str, str]:
        return next(row for row in csv.DictReader(io.StringIO(self.written("csv"))) if row["tool"] == tool)

    def test_a_peer_that_agrees_gets_a_ratio_and_a_curve(self) -> None:
        self.assertEqual(self.run_with("echo 'States: 160 (1 initial)'; echo 'Result: 0.500001'"), 0)
        self.assertEqual((self.row("PRISM")["verdict"], self.row("PRISM")["value"]), ("answered", "0.500001"))
        self.assertRegex(self.written("md"), r"\| small \| 160 \|.*MiB \(`-gs`\) \| [\d.]+× \|")
        curves = ElementTree.fromstring(self.written("svg")).findall(".//{*}polyline")
        self.assertEqual(len(curves), 4)
        self.assertIn("SMART was not found", self.messages.getvalue())

    def test_the_best_of_several_settings_counts(self) -> None:
        prism = "case \"$*\" in *-bgs*) echo 'States: 160'; echo 'Result: 0.5';; *) exit 1;; esac"
        with mock.patch(f"{__name__}.CATALOGUE", CATALOGUE.replace("-gs", "-gs | -bgs | -sor")):
            self.assertEqual(self.run_with(prism), 0)
        self.assertEqual((self.row("PRISM")["setting"], self.row("PRISM")["verdict"]), ("'-bgs", "answered"))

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

    def test_qvbs_gives_one_property_of_each_kind_at_the_largest_size_that_fits(self) -> None:
        def instance(size: int, states: int | str) -> dict[str, object]:
            results = [{"property": "known", "value": {"lower": 0.49, "upper": 0.51}}]
            values = [{"name": "N", "value": size}]
            return {"values": values, "states": [{"number": states}], "results": results}

        kinds = {"other": "steady", "known": "steady", "timed": "bounded"}
        sizes = [instance(1, 10), instance(2, 100), instance(3, 10**9), instance(4, "∞")]
        index = {
            "short": "net",
            "type": "ctmc",
            "properties": [{"name": name, "type": kind} for name, kind in kinds.items()],
            "files": [{"file": "n.jani", "original-file": ["n.sm", "n.csl"], "open-parameter-values": sizes}],
        }
        (self.folder / "index.json").write_text(json.dumps(index))
        prism = "echo 'States: 7'; echo 'Result: 0.5'"
        self.assertEqual(self.run_with(prism, more=f"--qvbs={self.folder}"), 0)
        works = {row["work"] for row in csv.DictReader(io.StringIO(self.written("csv")))}
        self.assertEqual(works, {"net-2-known", "net-2-timed"})
        wrong = KRONMARK.replace("0.5", "0.6")
        self.assertEqual(self.run_with(prism, wrong, more=f"--qvbs={self.folder}"), 1)
        self.assertIn("against 0.51 as published", self.row("kronmark")["remark"])
        self.assertEqual(self.run_with("sleep 20", more=f"--qvbs={self.folder} --qvbs-limit=1"), 0)
        self.assertIn("| over 1 s", self.written("md"))

    def test_a_peer_is_stopped_once_it_cannot_change_the_verdict(self) -> None:
        plain, qvbs = Work("a", "net"), Work("b", "net", stored=Property("p", [], None))

        def limit(work: Work, *seconds: float, enough: float | None = 30) -> float:
            rows = [Row(work, "", at > 0, "", Verdict.ANSWERED, seconds=it) for at, it in enumerate(seconds)]
            return Limits(600, 100, enough).of(work, rows)

        self.assertEqual([limit(plain), limit(plain, 2), limit(plain, 2, 40.2)], [600, 600, 41])
        self.assertEqual(
            [limit(qvbs, 0.1), limit(qvbs, 2), limit(qvbs, 9), limit(qvbs, 2, 20)], [10, 60, 100, 20]
        )
        self.assertEqual(limit(qvbs, 2, 20, enough=None), 100)

    def test_the_contest_gives_the_middle_net_of_each_family_and_its_agreed_count(self) -> None:
        counts = {"A-PT-1": 900, "A-PT-2": 160, "A-PT-3": 5, "A-PT-4": "?", "B-PT-1": 161}
        for name, count in counts.items():
            (self.folder / f"{name}-SS.out").write_text(f"STATE_SPACE STATES {count} TECHNIQUES\n")
            with tarfile.open(self.folder / f"{name}.tgz", "w:gz") as archive:
                archive.addfile(tarfile.TarInfo(f"{name}/model.pnml"))
        self.assertEqual(self.run_with("true", more=f"--contest={self.folder}"), 1)
        rows = csv.DictReader(io.StringIO(self.written("csv")))
        verdicts = {row["work"]: row["verdict"] for row in rows}
        self.assertEqual(verdicts, {"A-PT-2": "answered", "B-PT-1": "disagrees"})
        self.assertIn("kronmark answered 1 of 2", self.written("md"))

    def test_only_keeps_the_work_that_it_names(self) -> None:
        self.assertEqual(self.run_with("true", more="--only=sm*"), 0)
        self.assertIn("'--only=sm*'", self.written("md"))
        with self.assertRaises(SystemExit):
            self.run_with("true", more="--only=large")
        self.assertIn("leaves none of small", self.messages.getvalue())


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
