import numpy as np
import pytest

import pyomo_mlfp as mlfp
from tests.blackbox.models import bowl, model_of, values


def never_called(x):
    raise SystemExit


def test_it_makes_the_search_of_optimize_whatever_the_order_of_telling():
    m = model_of(never_called)
    search = mlfp.AskTell(m, 12, seed=0, batch_size=2)
    while calls := search.ask():
        for call in reversed(calls):
            search.tell(call, bowl(call.inputs))
    expected = mlfp.optimize(model_of(), 12, seed=0, batch_size=2)
    assert search.result().inputs == expected.inputs and bowl(values(m.x)) == expected.objective


def test_each_step_may_be_taken_by_a_new_process(tmp_path):
    def reopened():
        return mlfp.AskTell(model_of(never_called), 8, journal=tmp_path / "runs")

    while calls := reopened().ask():
        written = [float(f"{value:.7g}") for value in calls[0].inputs]
        reopened().tell(written, {"f": bowl(calls[0].inputs)})
    assert reopened().result().n_evaluations == len(mlfp.read_journal(tmp_path / "runs")) == 8


def test_failures_mistakes_and_a_result_on_the_way():
    search = mlfp.AskTell(model_of(never_called), 20, seed=0)
    with pytest.raises(RuntimeError, match="0 points run"):
        search.result()
    first, second, *rest = search.ask()
    search.tell(first, None)
    with pytest.raises(ValueError, match="2 values"):
        search.tell(second, [1, 2])
    with pytest.raises(TypeError, match="one call from ask"):
        search.tell([first, second], [1, 2])
    search.tell(second, 3.0)
    for inputs in (second, [0.5, 0.5], [0.5]):
        with pytest.raises(ValueError, match="No run is wanted"):
            search.tell(inputs, 4.0)
    result = search.result()
    assert (result.objective, result.message) == (3.0, "The search has not ended.")
    assert [record.failed for record in result.history] == [True, False]
    assert np.array_equal([call.inputs for call in search.ask()], [call.inputs for call in rest])
    assert repr(search) == f"AskTell(2 of 20 runs told, {len(rest)} wanted)"
