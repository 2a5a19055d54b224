import io
import logging
import math
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.execution import progress
from tests.blackbox.models import Counted, bowl, model_of, values


def test_the_callback_sees_each_run_and_changes_nothing():
    function = Counted(lambda x: None if len(function.calls) == 1 else bowl(x))
    seen = []
    result = mlfp.optimize(model_of(function), 9, seed=0, callback=seen.append)
    assert [r.n_evaluations for r in seen] == [len(r.history) for r in seen] == [*range(1, 10)]
    assert math.isnan(seen[0].objective) and not seen[0].feasible
    assert [r.objective for r in seen[1:]] == [min(r.data.Y[:, 0]) for r in seen[1:]]
    function.calls.clear()
    assert mlfp.optimize(model_of(function), 9, seed=0).inputs == result.inputs == seen[-1].inputs


@pytest.mark.parametrize("strategy", ["refine", "one_shot"])
def test_a_true_return_stops_within_a_batch_and_loads_the_best(strategy):
    m = model_of(Counted(bowl))
    result = mlfp.optimize(m, 50, seed=0, strategy=strategy, callback=lambda r: len(r.history) == 2)
    assert result.n_evaluations == len(m.box.function.calls) == 2 and "callback" in result.message
    assert result.objective == bowl(values(m.x)) == min(map(bowl, m.box.function.calls))


def test_runs_under_way_at_a_stop_are_part_of_the_result():
    function = Counted(bowl)
    with ThreadPoolExecutor(3) as executor:
        result = mlfp.optimize(model_of(function), 50, executor=executor, callback=lambda r: True)
    assert result.n_evaluations == len(result.history) == len(function.calls) <= 3


def test_the_target_takes_a_feasible_run_in_the_users_sense(tmp_path):
    m = model_of(Counted(lambda x: [5 - bowl(x), x.sum()]), ["f", "sum"])
    m.cost.sense = pyo.maximize
    m.box.outputs["sum"].setub(0.5)
    for _ in range(2):
        result = mlfp.optimize(m, 50, seed=0, target=4.9, journal=tmp_path / "runs")
        reached = [r.feasible and r.objective >= 4.9 for r in result.history]
        assert reached.index(True) + 1 == len(m.box.function.calls) and "target" in result.message


def test_ask_ends_at_the_target():
    search = mlfp.AskTell(model_of(), 50, seed=0, target=0.5)
    search.tell(search.ask()[0], 0.4)
    assert search.ask() == [] and "target" in search.result().message


@pytest.mark.parametrize("options", [{"target": "low"}, {"callback": 3}, {"asynchronous": "yes"}])
def test_bad_options_are_named(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        mlfp.optimize(model_of(), 5, **options)


def test_each_run_is_logged_with_the_best_value(caplog):
    with caplog.at_level(logging.INFO, "pyomo_mlfp"):
        result = mlfp.optimize(model_of(), 3, seed=0)
    assert len(caplog.messages) == 3
    assert caplog.messages[-1] == f"Run 3 of 3: best {result.objective:.8g}"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "shown"), [(io.StringIO, "Run 3 of 3"), (Terminal, "3/3")])
def test_the_best_value_shows_on_a_terminal_and_off_one(monkeypatch, stream, shown):
    def prompt_bar(*arguments):
        bar = make_bar(*arguments)
        bar.delay = bar.mininterval = 0
        return bar

    make_bar = progress.progress_bar
    monkeypatch.setattr(progress, "progress_bar", prompt_bar)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(sys, "stderr", screen := stream())
    result = mlfp.optimize(model_of(), 3, seed=0)
    assert shown in screen.getvalue() and f"best {result.objective:.8g}" in screen.getvalue()
