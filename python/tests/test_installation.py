"""The command that the wheel installs, and the examples of the manual."""

import doctest
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import kronmark

COMMAND = Path(sys.executable).with_name("kronmark")
ROOT = Path(__file__).resolve().parents[2]


def test_the_command_answers_and_has_its_exit_statuses() -> None:
    printed = subprocess.check_output([COMMAND, "steady", "queue.spn", "--json"])
    assert json.loads(printed)["results"][0]["value"] == approx(4 / 7)
    assert kronmark.__version__ in subprocess.check_output([COMMAND, "--version"], text=True)
    statuses = [subprocess.call([COMMAND, *words]) for words in (["steady", "absent"], ["stedy"])]
    assert statuses == [1, 2]


def test_the_command_ends_cleanly_on_ctrl_c() -> None:
    words = [str(COMMAND), "simulate", "queue.spn", "-p", "arrive=1:100000", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdout is not None
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert child.communicate()[1] == b"error: interrupted\n"
        assert child.returncode == -signal.SIGINT


def test_pandas_and_scipy_are_optional() -> None:
    program = (
        "import sys; sys.modules.update(pandas=None, scipy=None); import kronmark;"
        "study = kronmark.Study('tmr'); study.distribution(); study.sweep('steady', mu=[1]).plot()"
    )
    subprocess.check_call([sys.executable, "-c", program])


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_of_the_manual_print_what_is_shown(page: str) -> None:
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page, page, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)


def test_the_example_of_the_package_prints_what_is_shown() -> None:
    failed, attempted = doctest.testmod(kronmark)
    assert (failed, attempted > 0) == (0, True)
