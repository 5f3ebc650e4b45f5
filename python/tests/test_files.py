"""No output replaces an input."""

import os
import pickle
from pathlib import Path

import pytest

import kronmark

NET = "|0|\n|\nf 0 1 0 0 0 0 0\nup 1 1.0 1.0 1.0 1.0 0\n"


@pytest.mark.parametrize("name", ["queue.spn", "sub/../queue.spn", "link.html", "parts.csv"])
def test_a_report_or_a_plot_never_replaces_an_input(name: str) -> None:
    Path("sub").mkdir()
    Path("link.html").symlink_to("queue.spn")
    Path("parts.csv").write_text("free\nqueue\n")
    study = kronmark.Study("queue.spn")
    study.set_partition("parts.csv")
    before = Path(name).read_text()
    for answer in (study.steady(), study.sweep("steady", K=[1, 2])):
        for write in (answer.report, answer.plot().save):
            with pytest.raises(kronmark.UsageError, match="same file"):
                write(name)
    assert Path(name).read_text() == before


def test_the_inputs_are_known_after_a_change_of_folder() -> None:
    Path("net.net").write_text(NET)
    Path("net.def").write_text("|256\n%\n|\n")
    Path("sub").mkdir()
    answer = kronmark.Study("net.net").steady()
    os.chdir("sub")
    with pytest.raises(kronmark.UsageError, match=r"`\.def` file"):
        answer.report("../net.def")
    answer.report("net.def")
    assert "<html" in Path("net.def").read_text("utf-8")


def test_a_plot_can_be_sent_to_another_process(queue: kronmark.Study) -> None:
    plot = queue.steady().plot()
    assert pickle.loads(pickle.dumps(plot)).svg == plot.svg
