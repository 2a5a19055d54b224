import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.failure_codes import failure_codes
from tests.blackbox.models import Counted, bowl, model_of


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([3.0, 1e6, -7.0, 1e6], [1, 3]),
        ([3.0, -1e20], [1]),
        ([1e20], [0]),
        ([1e300, 1e300], [0, 1]),
        ([0.2, 1e30, -1e20, 0.4], [1, 2]),
        ([0.2, -9998, -9999, -9999, 0.4], [1, 2, 3]),
        ([351.2, -999, 340.7, -999], [1, 3]),
        ([0.2, float(np.float32(1e20))], [1]),
        ([0.2, float(np.finfo(np.float32).max)], [1]),
        ([0.2, 1234567.8, 0.3, 1234567.8], [1, 3]),
        ([351.2, -999, 340.7], [1]),
        ([2.1e4, -9999, 5.3e5], [1]),
        ([2.1e5, 9999, 5.3e5, 9999], [1, 3]),
        ([-3.2e4, -999, 5.3e5, -999], [1, 3]),
        ([6.13e23, 1e20, 2.37e24, 1e20], [1, 3]),
        ([6.1e23, 2.4e23, 2.4e23], []),
        ([0, 12, 12, 12, -999], [4]),
        ([2.1e4, 1e30, -999], [1, 2]),
        ([2499, 999, 2499, 999, 2499], []),
        ([3.1e6, 1e4, 5.2e7, 1e4], []),
        ([-1203.5, -999, 17.2, -999], [1, 3]),
        ([-1203.5, -999, 17.2], []),
        ([712.4, 999, 85.3, 999], []),
        ([9994, 9995, 9995, 10312], []),
        ([3e5, 1e6], []),
        ([1e-9, 1.0, 1.0], []),
        ([0.0, 1e6, 1e6], []),
        ([2e5, 1e6, 1e6], []),
        ([6.022e23, 6.022e23], []),
        ([0.2, 0.7, 2000, 2000], []),
        ([998.3, 999, 999], []),
        ([1, 1, 1, 1, 5e4, 5e4], []),
        ([0.3, 7.31459e14], []),
        ([], []),
    ],
)
def test_a_code_is_a_made_up_number_that_stands_apart(values, expected):
    assert np.flatnonzero(failure_codes(np.reshape(values, (-1, 1)))).tolist() == expected


@given(st.integers(0, 2**32), st.integers(-30, 60), st.integers(1, 20))
def test_results_of_any_size_and_spread_are_no_codes(seed, power, decades):
    values = 10 ** np.random.default_rng(seed).uniform(power, power + decades, (12, 2))
    assert not failure_codes(values).any()


def test_a_huge_constant_beside_an_output_that_varies_is_a_result():
    assert not failure_codes(np.array([[1e20, 0.3], [1e20, 0.4]])).any()


@pytest.mark.parametrize("code", [1e20, -9999])
def test_search_result_history_data_and_journal_agree(tmp_path, code):
    sign, path = np.sign(code), tmp_path / "runs"
    function = Counted(lambda x: code if x[0] > 0.6 else sign * (1 - bowl(x)))
    m = model_of(function)
    m.x[0].value, m.cost.sense = 0.9, pyo.maximize if code > 0 else pyo.minimize
    result = mlfp.optimize(m, 25, seed=0, journal=path, target=sign * 0.999)
    failed = [list(x) for x in function.calls if x[0] > 0.6]
    assert 0.999 <= sign * result.objective <= 1
    assert [list(r.inputs.values()) for r in result.history if r.failed] == failed
    assert result.data.failed.tolist() == mlfp.read_journal(path).failed.tolist() == failed


def test_a_code_that_is_smaller_than_the_results_is_not_the_minimum():
    m = model_of(lambda x: -9999 if x[0] > 0.6 else 2e4 + 1e4 * bowl(x))
    assert mlfp.optimize(m, 20, seed=0, restarts=0).objective == pytest.approx(2e4)


@pytest.mark.parametrize(
    "values", [[312.5, -48.1, 207.3, 95.4, 150.2, -999, -999], [-1e6] * 5 + [-48.1]]
)
def test_a_code_that_is_not_yet_known_does_not_reach_the_target(values):
    search = mlfp.AskTell(model_of(), 20, seed=0, target=-100)
    for value in values:
        search.tell(search.ask()[0], value)
    assert search.result().objective == -48.1


def test_a_code_is_not_fed_to_the_next_black_box():
    after = Counted(np.sin)
    m = model_of(lambda x: 1e30 if x[0] > 0.5 else bowl(x))
    m.after = mlfp.BlackBoxBlock(after, [m.box.outputs["f"]], ["g"])
    assert len(mlfp.sample(m.after, 8, "lhs", seed=0)) == len(after.calls) == 4


def test_nothing_but_codes_is_an_error_and_verify_reports_one():
    m = model_of(lambda x: 1e20)
    with pytest.raises(RuntimeError, match=r"All 12 runs.*failure code 1e\+20"):
        mlfp.optimize(m, 50, seed=0)
    assert "failure code" in mlfp.verify(m).failures["box"]


def test_a_value_is_cleared_when_later_runs_come_near_it():
    search = mlfp.AskTell(model_of(), 9, seed=0)
    failures = []
    for call, value in zip(search.ask(), [3.7, 1e6, 8.13e5], strict=False):
        search.tell(call, value)
        failures.append(len(search.result().data.failed))
    assert failures == [0, 1, 0] and search.result().history[1].objective == 1e6
