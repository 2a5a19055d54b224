import json

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, bowl, model_of, values


def started(function, *start, **options):
    m = model_of(function, n=len(start), **options)
    m.x.set_values(dict(enumerate(start)), skip_validation=True)
    return m


def first_call(m):
    return mlfp.AskTell(m, 9, seed=0).ask()[0].inputs.tolist()


@pytest.mark.parametrize("options", [{}, {"strategy": "one_shot", "sampling": "lhs"}])
def test_the_answer_is_no_worse_than_a_start_in_a_narrow_well(options):
    function = Counted(lambda x: min(0.0, bowl(x) / 1e-4 - 1))
    result = mlfp.optimize(started(function, 0.303, 0.6), 4, seed=0, **options)
    assert function.calls[0] == (0.303, 0.6) and result.objective <= -0.9099


def test_values_that_the_block_guessed_are_no_start_but_the_same_from_the_user_are():
    m = model_of()
    assert values(m.x).tolist() == [0.5, 0.5] != first_call(m) == first_call(m.clone())
    m.x[0].value = 0.5
    assert first_call(m) == first_call(m.clone()) == [0.5, 0.5]


def test_a_start_is_completed_and_moved_into_the_region():
    assert first_call(started(bowl, 0.2, None)) == [0.2, 0.5]
    assert first_call(started(bowl, -3, 0.4)) == [0, 0.4]
    m = started(bowl, 0.9, 0.7)
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == 1)
    assert first_call(m) == pytest.approx([0.6, 0.4])
    m.x[1].value = None
    assert first_call(m) == pytest.approx([0.9, 0.1])


def test_a_loaded_answer_is_a_start_only_without_a_seed():
    function = Counted(bowl)
    m = started(function, 0.9, 0.1)
    first = mlfp.optimize(m, 7, seed=0)
    assert first_call(m) == first_call(m.clone()) == [0.9, 0.1]
    assert mlfp.optimize(m, 1).inputs == first.inputs


def test_a_resumed_search_keeps_the_start_in_its_journal(tmp_path, caplog):
    path, function = tmp_path / "runs", Counted(bowl, interrupt_at=5)
    with pytest.raises(KeyboardInterrupt):
        mlfp.optimize(started(function, 0.9, 0.1), 8, seed=0, journal=path)
    assert json.loads(path.read_text().splitlines()[1])["search"]["start"]["x[0]"] == 0.9
    mlfp.optimize(started(function, 0.2, 0.2), 8, seed=0, journal=path)
    whole = Counted(bowl)
    mlfp.optimize(started(whole, 0.9, 0.1), 8, seed=0)
    assert function.calls == whole.calls and "start in its journal" in caplog.text


def test_adaptive_sampling_works_outward_from_the_start_and_a_hypercube_ignores_it():
    start = np.array([0.62, 0.31, 0.77])
    function = Counted(lambda x: x.sum() if np.linalg.norm(x - start) < 0.04 else None)
    data = mlfp.sample(started(function, *start).box, 80, seed=0)
    assert function.calls[0] == tuple(start) and len(data) >= 20
    assert data.Y.min() < start.sum() - 0.05
    assert [0.5, 0.5] not in mlfp.sample(started(bowl, 0.5, 0.5).box, 4, "lhs").X.tolist()
