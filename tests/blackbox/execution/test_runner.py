import collections
import io
import logging
import multiprocessing
import re
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from tqdm import tqdm

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.execution import progress
from tests.blackbox.models import Counted, bowl, model_of, state_of

# Workers get these from source, so that they need not import the tests.
DIES = "lambda x: __import__('os')._exit(1) if x[0] > 0.875 else x[0] + x[1]"
HANGS = "lambda x: __import__('time').sleep(600) if x[0] > 0.875 else x[0] + x[1]"


def rescued(error):
    return re.search(r"journal='(.*)'", error.__notes__[0])[1].replace("\\\\", "\\")


@pytest.mark.parametrize(
    "value",
    [
        (1, 2),
        [np.array([1.0]), np.float32(2)],
        np.array([[1], [2]]),
        {"b": 2, "a": 1, "log": "fine"},
        collections.namedtuple("Outputs", "b a")(2, 1),
    ],
)
def test_outputs_are_read_in_any_usual_form(value):
    data = mlfp.sample(model_of(lambda x: value, ["a", "b"]).box, 1, seed=0)
    assert data.Y.tolist() == [[1, 2]]


def raises(x):
    raise ZeroDivisionError("no convergence")


@pytest.mark.parametrize(
    "failing",
    [raises, lambda x: np.nan, lambda x: None, lambda x: [1, np.inf], lambda x: [1, (-1) ** 0.5]],
)
def test_a_failed_run_is_recorded_and_is_not_data(failing):
    m = model_of(lambda x: failing(x) if x[0] > 0.7 else x, ["a", "b"])
    data = mlfp.sample(m.box, 10, "lhs", seed=0)
    assert (len(data), len(data.failed)) == (7, 3) and (data.failed[:, 0] > 0.7).all()


def test_a_function_may_change_its_argument():
    def spoils(x):
        x[:] = 99
        return 0

    assert mlfp.sample(model_of(spoils).box, 3, seed=0).X.max() < 2


@pytest.mark.parametrize(("budget", "calls"), [(500, 12), (5, 5)])
@pytest.mark.parametrize("start", [lambda m, n: mlfp.sample(m.box, n), mlfp.optimize])
def test_when_the_first_runs_all_fail_it_stops_and_shows_the_first_error(budget, calls, start):
    function = Counted(raises)
    with pytest.raises(RuntimeError, match=r"(?s)ZeroDivisionError: no convergence.*in raises"):
        start(model_of(function), budget)
    assert len(function.calls) == calls


def test_a_mended_simulator_gets_its_chance_with_the_old_journal(tmp_path):
    with pytest.raises(RuntimeError):
        mlfp.sample(model_of(raises).box, 20, "lhs", journal=tmp_path / "runs")
    assert len(mlfp.sample(model_of().box, 20, "lhs", journal=tmp_path / "runs")) == 8


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        ([1, 2, 3], ValueError, "3 values, but the block has 1 outputs"),
        ([], ValueError, "0 values"),
        ({"g": 1}, ValueError, "lacks the output 'f'"),
        ("done", TypeError, "returned 'done'"),
    ],
)
def test_wrong_outputs_are_an_error_at_once_that_loses_no_run(value, error, message):
    function = Counted(lambda x: value if len(function.calls) == 4 else bowl(x))
    m = model_of(function)
    before = state_of(m)
    with pytest.raises(error, match=message) as caught:
        mlfp.optimize(m, 50, seed=0)
    assert len(function.calls) == 4 and state_of(m) == before
    assert len(mlfp.read_journal(rescued(caught.value))) == 3


def test_ctrl_c_without_a_journal_saves_one_to_resume_from():
    function = Counted(bowl, interrupt_at=9)
    m = model_of(function)
    with pytest.raises(KeyboardInterrupt) as caught:
        mlfp.sample(m.box, 20)
    assert len(mlfp.sample(m.box, 20, journal=rescued(caught.value))) == 20
    assert (len(function.calls), function.repeats) == (20, 0)


def test_the_progress_bar_counts_runs_from_the_journal_too(monkeypatch, tmp_path):
    m, screen = model_of(), io.StringIO()
    mlfp.sample(m.box, 3, journal=tmp_path / "runs")
    monkeypatch.setattr(progress, "progress_bar", lambda total, *_: tqdm(total=total, file=screen))
    mlfp.sample(m.box, 5, journal=tmp_path / "runs")
    assert "5/5" in screen.getvalue()


def test_an_executor_runs_a_batch_at_once():
    barrier = threading.Barrier(3, timeout=60)

    def needs_company(x):
        barrier.wait()
        return bowl(x)

    with ThreadPoolExecutor(3) as executor:
        data = mlfp.sample(model_of(needs_company).box, 18, seed=0, executor=executor)
    assert np.array_equal(data.X, mlfp.sample(model_of().box, 18, seed=0, batch_size=3).X)


def test_runs_under_way_are_kept_when_another_ends_the_search(tmp_path):
    barrier = threading.Barrier(3, timeout=60)

    def one_is_wrong(x):
        if barrier.wait() == 0:
            return [1, 2]
        time.sleep(0.05)
        return bowl(x)

    m = model_of(one_is_wrong)
    with ThreadPoolExecutor(3) as executor, pytest.raises(ValueError, match="2 values"):
        mlfp.sample(m.box, 3, "lhs", executor=executor, journal=tmp_path / "runs")
    assert len(mlfp.read_journal(tmp_path / "runs")) == 2


def test_a_time_limit_on_an_executor_leaves_the_late_run_behind():
    release = threading.Event()
    m = model_of(lambda x: release.wait(600) if x[0] > 0.875 else bowl(x))
    with ThreadPoolExecutor(2) as executor:
        data = mlfp.sample(m.box, 8, "lhs", seed=0, executor=executor, time_limit=1)
    release.set()
    assert (len(data), len(data.failed)) == (7, 1)


def test_a_time_limit_ends_the_process_of_the_late_run(tmp_path):
    m = model_of(eval(HANGS, {}))
    data = mlfp.sample(m.box, 8, "lhs", seed=0, time_limit=2, journal=tmp_path / "runs")
    assert (len(data), len(data.failed)) == (7, 1) and not multiprocessing.active_children()
    assert "time limit of 2 s" in (tmp_path / "runs").read_text(encoding="utf-8")


class Dies:
    """Picklable by the standard library, as a lambda is not."""

    def __call__(self, x):
        raise AssertionError("only workers run it")

    def __reduce__(self):
        return eval, (DIES, {})


def test_a_process_pool_works_and_the_death_of_a_worker_is_a_failed_run(caplog):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        with pytest.raises(RuntimeError, match="must be picklable"):
            mlfp.sample(model_of(lambda x: 0).box, 4, executor=executor)
        data = mlfp.sample(model_of(np.sum).box, 6, "lhs", executor=executor)
        assert np.array_equal(data.Y[:, 0], data.X.sum(axis=1)) and len(data) == 6
        with caplog.at_level(logging.WARNING):
            data = mlfp.sample(model_of(Dies()).box, 8, "lhs", seed=0, executor=executor)
    # The pool takes one innocent run down with it at most.
    assert len(data) + len(data.failed) == 8 and len(data.failed) in (1, 2)
    assert "A worker died" in caplog.text


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        m = model_of(eval("lambda x: (x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2", {}))
        result = mlfp.optimize(m, 16, seed=0, executor=client.get_executor())
    assert result.objective < 1e-4
    assert (
        result.history[-1].inputs == mlfp.optimize(m, 16, seed=0, batch_size=2).history[-1].inputs
    )


def test_a_worker_keeps_its_state_as_it_grows_and_needs_no_console(monkeypatch):
    # loky measures a worker once a second, and by this setting would replace it for any growth.
    monkeypatch.setenv("LOKY_MAX_MEMORY_LEAK_SIZE", "1")
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr("sys.stdout", None)
    monkeypatch.setattr("sys.stderr", None)
    grows = "lambda x, a=[]: a.append(b'x' * 10**7) or __import__('time').sleep(0.6) or len(a)"
    data = mlfp.sample(model_of(eval(grows, {})).box, 3, "lhs", time_limit=60)
    assert data.Y[:, 0].tolist() == [1, 2, 3]
