import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.execution.lookahead import Lookahead
from tests.blackbox.models import Counted, bowl, model_of

SEARCHES = {
    "refine": lambda m, n, **options: mlfp.optimize(m, n, **options).data,
    "adaptive": lambda m, n, **options: mlfp.sample(m.box, n, **options),
    "lhs": lambda m, n, **options: mlfp.sample(m.box, n, "lhs", **options),
}


@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
def test_one_slow_run_holds_up_no_other(search):
    others_are_done, lock, calls = threading.Event(), threading.Lock(), []

    def first_is_slow(x):
        with lock:
            calls.append(tuple(x))
            number = len(calls)
        if number == 14:
            others_are_done.set()
        return bowl(x) if number > 1 or others_are_done.wait(20) else None

    with ThreadPoolExecutor(3) as executor:
        data = search(model_of(first_is_slow), 14, seed=0, executor=executor, asynchronous=True)
    assert len(data) == len(set(calls)) == 14


@pytest.mark.parametrize("reopens", [False, True])
def test_ask_gives_a_new_point_for_each_that_is_told(tmp_path, reopens):
    def opened():
        options = {"batch_size": 3, "asynchronous": True, "journal": tmp_path / "runs"}
        return mlfp.AskTell(model_of(), 11, **options)

    search, rng, told, running = opened(), np.random.default_rng(0), [], []
    while calls := search.ask():
        assert len(calls) == min(3, 11 - len(told)) and set(running) <= set(calls)
        assert not set(told) & set(calls)
        running = calls
        for _ in range(min(rng.integers(1, 3), len(running))):
            told.append(running.pop(rng.integers(len(running))))
            search.tell(told[-1], bowl(told[-1].inputs))
        search = opened() if reopens else search
    assert search.result().n_evaluations == len(told) == 11


def test_an_interrupted_search_loses_and_repeats_no_run(tmp_path):
    def interrupt(result):
        if result.n_evaluations == 7:
            raise KeyboardInterrupt

    function = Counted(bowl)
    options = {"asynchronous": True, "journal": tmp_path / "runs"}
    with ThreadPoolExecutor(3) as executor:
        with pytest.raises(KeyboardInterrupt):
            mlfp.optimize(model_of(function), 13, executor=executor, callback=interrupt, **options)
        assert len(mlfp.read_journal(tmp_path / "runs")) == len(function.calls) >= 7
        mlfp.optimize(model_of(function), 13, executor=executor, **options)
    assert (len(function.calls), function.repeats) == (13, 0)


def test_a_search_that_keeps_designs_ready_is_replayed_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(Lookahead, "after_step", lambda self, began, ended: 2)
    function, path = Counted(bowl), tmp_path / "runs"
    options = {"asynchronous": True, "journal": path, "batch_size": 3}
    with ThreadPoolExecutor(3) as executor:
        first = mlfp.optimize(model_of(function), 14, executor=executor, **options)
    written = path.read_text("utf-8")
    again = mlfp.optimize(model_of(function), 14, **options)
    assert '"lookahead": 2' in written == path.read_text("utf-8") and len(function.calls) == 14
    assert repr(again.history) == repr(first.history)


def test_a_run_is_journalled_while_the_main_thread_is_busy(tmp_path):
    main_is_busy, seen = threading.Event(), []

    def wait_for_the_other(result):
        main_is_busy.set()
        executor.shutdown()
        seen.append(len(mlfp.read_journal(tmp_path / "runs")))

    function = Counted(lambda x: (len(function.calls) == 1 or main_is_busy.wait(20)) * bowl(x))
    with ThreadPoolExecutor(1) as executor:
        options = {"executor": executor, "batch_size": 2, "journal": tmp_path / "runs"}
        mlfp.optimize(model_of(function), 2, callback=wait_for_the_other, **options)
    assert seen[0] == 2


class LikeDask(Executor):
    """Its futures never say that they are running, so they can always be cancelled."""

    def submit(self, function, *arguments):
        future, value = Future(), function(*arguments)
        delay = 0.0 if isinstance(value, list) else 0.2
        threading.Timer(delay, lambda: future.cancelled() or future.set_result(value)).start()
        return future


def test_runs_under_way_are_kept_where_futures_never_report_running(tmp_path):
    function = Counted(lambda x: [1, 2] if len(function.calls) == 4 else bowl(x))
    with pytest.raises(ValueError, match="2 values"):
        mlfp.sample(
            model_of(function).box, 4, "lhs", executor=LikeDask(), journal=tmp_path / "runs"
        )
    assert len(mlfp.read_journal(tmp_path / "runs")) == 3
