"""The flowsheet benchmark on its smallest drivers."""

import pytest

pytest.importorskip("idaes_examples")
pytest.importorskip("watertap")

from examples.benchmarks.flowsheets import report
from examples.benchmarks.flowsheets.measurement import Run, run_apart
from examples.benchmarks.flowsheets.trials import Trial


def test_the_stirred_tank_finishes_from_every_start():
    run = run_apart("cstr", "mlfp", with_trials=True)
    assert (run.error, run.n_failed) == (None, 0)
    # The value that the notebook's own tests expect.
    assert run.objective == pytest.approx(8.318177e6, rel=1e-5)
    assert [trial.solved for trial in run.perturbed + run.uninitialised] == [True] * 11
    assert [trial.objective for trial in run.perturbed[5:]] == pytest.approx([run.objective] * 5)


def test_a_trial_counts_only_near_the_better_objective():
    ours = [Trial(True, 1.005, 0), Trial(True, 1.02, 0), Trial(True, 5, 0), Trial(False, None, 0)]
    theirs = [Trial(True, 1, 0), Trial(True, 1, 0), Trial(False, None, 0), Trial(True, 1, 0)]
    assert (report.successes(ours, theirs), report.successes(theirs, ours)) == (2, 3)


def test_the_mean_leaves_out_a_flowsheet_that_one_solver_fails():
    pairs = [
        (Run("a", "IPOPT", seconds=4), Run("a", "mlfp", seconds=1)),
        (Run("b", "IPOPT", seconds=1), Run("b", "mlfp", seconds=1)),
        (Run("c", "IPOPT", error="no", seconds=90), Run("c", "mlfp", seconds=1)),
    ]
    assert list(report.times(pairs))[-1].split("|")[3:8] == [" 2 ", " 3 ", "  ", "  ", " 0.50 "]
