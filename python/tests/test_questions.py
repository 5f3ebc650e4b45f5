"""Each analysis and option, against closed forms."""

import dataclasses
import math
from pathlib import Path

import numpy
import pytest
from pytest import approx

import kronmark
from kronmark import Study
from kronmark._options import Overrides


def test_a_model_comes_from_a_path_a_name_or_text() -> None:
    studies = [
        Study(Path("queue.spn"), K=159),
        Study("queue.spn", K=numpy.float64(159)),
        Study("kanban", N=1),
        Study.from_text(kronmark.examples()["kanban"], N=1),
    ]
    assert [study.states().states for study in studies] == [160] * 4


def test_a_study_tells_what_its_model_holds(queue: Study) -> None:
    queue.set(serve=0.5)
    assert queue.parameters == {"K": 2, "arrive": 1, "serve": 0.5}
    assert (queue.places, queue.transitions) == (["free", "queue"], ["arrival", "service"])
    assert queue.measures == ["length"]
    queue.set(serve=None)
    assert queue.parameters["serve"] == 2


def test_counts_are_exact_integers() -> None:
    answer = Study("greedy-philosophers", N=40).states()
    assert (answer.states, answer.deadlocks) == (11981655542024930675232002, 2)


def test_long_run_values_come_by_name_with_their_evidence(queue: Study) -> None:
    answer = queue.steady("length", "idle: queue = 0", top=1, bounds=True, sensitivity=True)
    assert dict(answer) == approx({"length": 4 / 7, "idle": 4 / 7})
    assert type(queue.steady("one: 1")["one"]) is float
    idle = answer.result("idle")
    assert idle.bounds == approx((4 / 7, 4 / 7), rel=1e-5)
    assert idle.sensitivity["arrive"] == approx(-16 / 49, rel=1e-4)
    assert answer.markings[0]["marking"] == {"free": 2}


def test_values_over_time_are_an_array(queue: Study) -> None:
    queue.set(K=1)
    times = numpy.linspace(0, 1, 5)
    exact = (1 - numpy.exp(-3 * times)) / 3
    answer = queue.transient(times)
    assert answer["length"] == approx(exact)
    assert answer["length", 0.25] == approx(exact[1])
    assert queue.transient("length", times=1)["length"] == approx(exact[-1])
    assert answer.to_pandas()["time"].tolist() == times.tolist()


def test_a_time_to_failure_may_be_infinite(queue: Study) -> None:
    answer = queue.mtff("busy: queue > 0", times=2)
    assert (answer["mtff"], answer["failed"]) == approx((1, 1 - math.exp(-2)))
    assert queue.mtff("queue > K")["mtff"] == math.inf


def test_properties_come_from_text_and_from_a_file(queue: Study) -> None:
    Path("idle.props").write_text('"idle": S=? [queue = 0];')
    queue.set_properties("idle.props")
    answer = queue.check("short: AG queue < 2")
    assert answer["short"] is False
    assert answer.result("short").trace == ["arrival", "arrival"]
    assert answer["idle"] == approx(4 / 7)


def test_a_simulation_follows_its_seed(queue: Study) -> None:
    first, again, other = (queue.simulate(seed=seed, tolerance=0.05) for seed in (1, 1, 2))
    assert first["length"] == again["length"] != other["length"]
    assert first["length"] == approx(4 / 7, rel=0.15)
    assert first.result("length").interval is not None


def test_a_crosscheck_lists_its_trials(queue: Study) -> None:
    answer = queue.crosscheck()
    assert answer.agrees
    assert len(answer.trials) > 5


def test_a_keyword_holds_for_one_question_and_an_attribute_for_all(queue: Study) -> None:
    queue.options.solver = "jacobi"
    assert queue.steady(solver="power").method["solver"] == "power"
    assert queue.steady().method["solver"] == "jacobi"
    fields = {field.name for field in dataclasses.fields(kronmark.Options)}
    assert fields == set(Overrides.__annotations__)


def test_a_sweep_is_a_frame(queue: Study) -> None:
    sweep = queue.sweep("steady", K=range(1, 3), arrive=[1, 2], serve=2, bounds=True)
    frame = sweep.to_pandas()
    assert frame.columns.tolist() == ["K", "arrive", "serve", "length"]
    assert frame["length"].tolist() == approx([1 / 3, 1 / 2, 4 / 7, 1])
    assert sweep.to_pandas(long=True)["low"].tolist() == approx(frame["length"].tolist(), rel=1e-5)
    assert queue.sweep("states", K=[1, 5]).to_pandas()["states"].tolist() == [2, 6]
    assert queue.parameters["K"] == 2


def test_a_sweep_can_give_a_constant_its_first_value() -> None:
    study = Study.from_text("param N\nplace p = N\ntimed t: p -> rate 1")
    assert [answer.states for answer in study.sweep("states", N=[1, 2])] == [2, 3]


def test_the_distribution_is_in_balance_under_the_generator() -> None:
    study = Study("kanban", N=1)
    markings, probabilities = study.distribution(tolerance=1e-9)
    by_marking = dict(zip(map(tuple, markings), probabilities, strict=True))
    vector = numpy.array([by_marking[tuple(marking)] for marking in study.markings()])
    assert vector.sum() == approx(1)
    assert vector @ study.generator() == approx(0, abs=1e-8)
    assert study.generator().diagonal().max() < 0


def test_a_distribution_too_large_for_the_budget_is_refused() -> None:
    wide = "place p = 20000\ntimed t: p -> rate 1\nfor i in 1..500 { place idle[i] }"
    with pytest.raises(kronmark.LimitError, match="distribution"):
        Study.from_text(wide).distribution(0, memory=64 << 20)


def test_an_export_can_be_read_back(queue: Study) -> None:
    assert Study.from_text(queue.export("pnml")).steady("queue")["queue"] == approx(4 / 7)


def test_answers_show_themselves(queue: Study) -> None:
    sweep = queue.sweep("steady", '"<b>": 1', "length", K=[1, 2])
    assert "0.571429" in repr(sweep)
    assert "<td>0.571429</td>" in sweep._repr_html_()
    assert "<b>" not in sweep._repr_html_() + sweep.plot()._repr_svg_()
    assert sweep.to_csv().startswith("K,time,measure,value")


def test_the_call_in_a_report_repeats_the_question() -> None:
    answer = Study("tmr", **{"lambda": 0.5}).transient([1, 2], "available", tolerance=1e-8)
    answer.report("tmr.html")
    call = Path("tmr.html").read_text().split("<pre>")[1].split("</pre>")[0]
    *setup, question = call.splitlines()
    names = {"kronmark": kronmark}
    exec("\n".join(setup), names)  # noqa: S102
    assert eval(question, names)["available"].tolist() == answer["available"].tolist()


def test_a_condition_number_is_ranked_by_transition() -> None:
    text = "place up = 1, down\ntimed f: up -> down rate 1\ntimed r: down -> up rate 9"
    result = Study.from_text(text).steady("n: throughput(f)", conditioning=True).result("n")
    assert result.condition == approx(1, rel=1e-3)
    assert result.condition_by_transition == approx({"f": 0.9, "r": 0.1}, rel=1e-3)


def test_whole_parameters_can_be_set_again_and_again(queue: kronmark.Study) -> None:
    queue.set(K=3)
    queue.set(serve=4)
    assert repr(queue).endswith("K=3, serve=4)")


def test_quantiles_a_start_and_a_simulated_failure():
    study = kronmark.Study("tmr")
    answer = study.mtff("voter_down = 0", start="voter_down = 1", quantiles=[0.5])
    assert answer["quantile 0.5"] == pytest.approx(answer["mtff"] * 0.6931471806, rel=1e-5)
    swept = study.sweep("mtff", "voter_down = 1", quantiles=[0.5], mu=[1, 2])
    assert len(swept) == 2
    assert swept[0]["quantile 0.5"] > 0
    solved = study.mtff("broken >= 2")["mtff"]
    simulated = study.simulate_failure("broken >= 2", tolerance=0.05)["mtff"]
    assert simulated == pytest.approx(solved, rel=0.15)
