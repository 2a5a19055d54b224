import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.journal import format as journal_format
from pyomo_mlfp.blackbox.runs import Call, Run
from tests.blackbox.models import Counted, bowl, model_of

STORED = Path(__file__).parent / "data" / "journal_v1.jsonl"
shares_a_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

SEARCHES = {
    "adaptive": lambda m, n, **options: mlfp.sample(m.box, n, **options),
    "lhs": lambda m, n, **options: mlfp.sample(m.box, n, "lhs", **options),
    "refine": lambda m, n, **options: mlfp.optimize(m, n, **options).data,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
@pytest.mark.parametrize("seed", [3, None])
def test_an_interrupted_search_resumes_as_if_nothing_had_happened(path, search, seed):
    function = Counted(bowl, interrupt_at=7)
    m = model_of(function)
    with pytest.raises(KeyboardInterrupt):
        search(m, 12, seed=seed, journal=path)
    assert len(mlfp.read_journal(path)) == 7
    resumed = search(m, 12, seed=seed, journal=path)
    again = search(m, 12, seed=seed, journal=path)
    assert (len(function.calls), function.repeats) == (12, 0)
    seed = json.loads(path.read_text(encoding="utf-8").splitlines()[1])["search"]["seed"]
    assert np.array_equal(resumed.X, search(model_of(), 12, seed=seed).X)
    assert np.array_equal(resumed.X, again.X)


@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_larger_budget_or_another_seed_goes_on_from_the_journal(path, search, seed):
    function = Counted(bowl)
    m = model_of(function)
    search(m, 6, seed=0, journal=path)
    for budget in (11, 11, 4):
        assert len(search(m, budget, seed=seed, journal=path)) == 11
    assert (len(function.calls), function.repeats) == (11, 0)


def test_a_trial_that_was_cut_between_two_black_boxes_is_finished(path):
    first, second = Counted(bowl), Counted(np.sin, interrupt_at=2)
    m = model_of(first)
    m.after = mlfp.BlackBoxBlock(second, [m.box.outputs["f"] + 1], ["g"])
    with pytest.raises(KeyboardInterrupt):
        mlfp.optimize(m, 6, seed=0, journal=path)
    assert len(mlfp.optimize(m, 6, seed=0, journal=path).history) == 6
    assert len(mlfp.optimize(m, 8, seed=1, journal=path).history) == 8
    assert (len(first.calls), len(second.calls), first.repeats) == (8, 8, 0)
    assert len(mlfp.read_journal(path, "after")) == 8
    with pytest.raises(ValueError, match="Name one with black_box="):
        mlfp.read_journal(path)


CHILD = """
import sys, time
import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, bowl, model_of

def slow(x):
    if len(function.calls) == 4:
        print("running", flush=True)
        time.sleep(600)
    return bowl(x)

while True:
    function = Counted(slow)
    try:
        mlfp.optimize(model_of(function), 10, journal=sys.argv[1])
    except KeyboardInterrupt:
        pass
"""


def test_a_real_ctrl_c_and_a_real_kill_lose_no_finished_run(path):
    root = Path(__file__).parents[3]
    command = [
        sys.executable,
        "-c",
        f"import signal; signal.signal(2, signal.default_int_handler){CHILD}",
        str(path),
    ]
    finished = 3
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "running\n"
            if sys.platform != "win32":  # There Ctrl-C goes to the whole console.
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "running\n"
                finished += 3
        finally:
            child.kill()
    earlier = mlfp.read_journal(path)
    function = Counted(bowl)
    result = mlfp.optimize(model_of(function), 10, journal=path)
    assert (len(earlier), len(function.calls), result.n_evaluations) == (
        finished,
        10 - finished,
        10,
    )
    assert not set(function.calls) & set(map(tuple, earlier.X))


@shares_a_folder
@given(st.integers(0, STORED.stat().st_size), st.sampled_from([b"", b"\0" * 50]))
def test_a_journal_cut_anywhere_resumes_with_every_whole_run(path, length, zeros):
    kept = STORED.read_bytes()[:length]
    path.write_bytes(kept + zeros)
    whole = sum(
        line.startswith(b'{"black_box') and line.endswith(b"}") for line in kept.splitlines()
    )
    function = Counted(bowl)
    mlfp.sample(model_of(function).box, 6, "lhs", seed=0, journal=path)
    data = mlfp.read_journal(path)
    assert len(function.calls) == 6 - whole and len(data) + len(data.failed) == 6


def test_the_stored_sample_is_still_read():
    data = mlfp.read_journal(STORED)
    assert (len(data), len(data.failed), data.input_names) == (3, 1, ("x[0]", "x[1]"))
    np.testing.assert_allclose(data.Y[:, 0], [bowl(x) for x in data.X])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\n\n"])
def test_a_journal_saved_by_an_editor_can_be_continued(path, encoding, newline):
    path.write_bytes(newline.join(STORED.read_text("utf-8").splitlines()).encode(encoding))
    mlfp.sample(model_of().box, 6, "lhs", journal=path)
    assert len(mlfp.read_journal(path)) == 5


def add_a_limit(m):
    m.limit = pyo.Constraint(expr=m.box.outputs["f"] >= 0.1)


def rename_the_output(m):
    m.del_component(m.cost)
    m.del_component(m.box)
    m.box = mlfp.BlackBoxBlock(bowl, m.x, ["g"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.x[0].setub(1.001), "bounds"),
        (lambda m: m.x[0].fix(0.5), "another problem"),
        (lambda m: m.cost.set_sense(pyo.maximize), "objective"),
        (add_a_limit, "constraints"),
        (rename_the_output, "holds runs of"),
    ],
)
def test_the_journal_of_another_problem_is_refused_and_left_alone(path, change, message):
    shutil.copy(STORED, path)
    m = model_of()
    change(m)
    with pytest.raises(ValueError, match=message):
        mlfp.sample(m.box, 6, journal=path)
    assert path.read_bytes() == STORED.read_bytes()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "a,b\n1,2\n", "not a journal"),
        (lambda text: "notes without a line end", "not a journal"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2"),
        (lambda text: text.replace('"outputs": ["f"]', '"outputs": 3'), "first line"),
        (lambda text: text.replace('"seed": 0', '"seed": "0"'), "Line 2 .* seed"),
        (lambda text: text.replace('"inputs": [0', '"inputs": [NaN, 0', 1), "Line 3 .* inputs"),
        (lambda text: text + "[" * 100_000 + "\n", "Line 7 .* not a JSON object"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(path, spoil, message):
    text = spoil(STORED.read_text("utf-8"))
    path.write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        mlfp.sample(model_of().box, 6, journal=path)
    assert path.read_text("utf-8") == text


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_LINE_LENGTH"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(journal_format, limit, 100)
    with pytest.raises(ValueError, match=r"larger than the limit|not a journal"):
        mlfp.read_journal(STORED)


def test_two_searches_cannot_share_a_journal_unnoticed(path):
    first, second = (mlfp.AskTell(model_of(), 9, journal=path) for _ in range(2))
    first.tell(first.ask()[0], 1.0)
    with pytest.raises(RuntimeError, match="Something else has changed the journal"):
        second.tell(second.ask()[1], 2.0)
    assert len(mlfp.read_journal(path)) == 2


numbers = st.floats(allow_nan=False, allow_infinity=False)


@shares_a_folder
@given(st.lists(st.tuples(numbers, numbers, numbers | st.text()), max_size=5))
def test_numbers_and_errors_read_back_exactly(path, rows):
    runs = [
        Run(Call("box", np.array([a, b])), *((None, y) if isinstance(y, str) else (np.array([y]),)))
        for a, b, y in rows
    ]
    lines = [STORED.read_text("utf-8").splitlines()[0], *map(journal_format.run_line, runs)]
    path.write_text("\n".join(lines), "utf-8")
    found = journal_format.read_contents(path).runs
    assert [(*r.call.inputs, r.error if r.outputs is None else r.outputs[0]) for r in found] == rows


@settings(max_examples=100, parent=shares_a_folder)
@given(st.integers(0, STORED.stat().st_size), st.integers(0, 30), st.binary(max_size=4))
def test_any_damage_gives_a_dataset_or_a_value_error(path, start, length, noise):
    content = STORED.read_bytes()
    path.write_bytes(content[:start] + noise + content[start + length :])
    try:
        assert len(mlfp.read_journal(path)) <= 3
    except ValueError as error:
        assert str(path) in str(error)


def test_a_loaded_answer_does_not_change_the_path_of_the_same_call(path):
    function = Counted(bowl)
    m = model_of(function)
    m.total = pyo.Var(bounds=(0, 0.3))
    m.summing = pyo.Constraint(expr=m.total == m.x[0] + m.x[1] ** 2)
    first = mlfp.optimize(m, 6, seed=0)
    second = mlfp.optimize(m, 40, seed=0, restarts=0, journal=path)
    assert [r.inputs for r in second.history[:6]] == [r.inputs for r in first.history]
    function.calls.clear()
    third = mlfp.optimize(m, 40, seed=0, restarts=0, journal=path)
    assert not function.calls and third.n_evaluations == second.n_evaluations < 40
