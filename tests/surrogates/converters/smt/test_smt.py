import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyomo_mlfp as mlfp
from tests.surrogates.catalogue import X, points
from tests.surrogates.converters.smt.models import own_prediction, smt, trained

NEW = points(4, seed=3)


@pytest.mark.parametrize(
    "options",
    [
        {"corr": "squar_exp", "n_outputs": 2},
        {"corr": "abs_exp", "poly": "linear"},
        {"corr": "matern32", "poly": "quadratic"},
        {"corr": "matern52", "nugget": 1e-3},
        {"corr": "pow_exp", "pow_exp_power": 1.5},
        {"kind": "KPLS", "corr": "squar_exp", "n_comp": 2},
        {"kind": "KPLS", "corr": "abs_exp"},
    ],
    ids=str,
)
def test_means_and_deviations_are_the_models_own(options, tmp_path):
    model = trained(**options)
    expected = own_prediction(model, NEW)
    mlfp.as_surrogate(model).save(tmp_path / "mean")
    assert_allclose(mlfp.load(tmp_path / "mean").predict(NEW), np.hsplit(expected, 2)[0])
    surrogate = mlfp.as_surrogate(model, std=True)
    assert_allclose(surrogate.predict(NEW), expected, rtol=1e-6)
    on_a_sample = surrogate.at(X[0])
    assert np.isfinite(on_a_sample.hessian(np.ones(surrogate.n_outputs))).all()


@pytest.mark.filterwarnings("ignore")
def test_a_nearly_singular_model_is_not_refused_for_its_rounding():
    model = smt.KRG(print_global=False, hyper_opt="NoOp", theta0=[1e-3])
    model.set_training_values(X[:30, :2], np.sin(X[:30, :1]))
    model.train()
    for std in (False, True):
        found = mlfp.as_surrogate(model, std=std).predict(NEW[:, :2])
        assert_allclose(found[:, :1], model.predict_values(NEW[:, :2]), rtol=1e-3)


def test_what_is_refused_is_named():
    with pytest.raises(ValueError, match="KRG is not fitted"):
        mlfp.as_surrogate(smt.KRG())
    with pytest.raises(TypeError, match=r"QP is not.*from_functions"):
        mlfp.as_surrogate(smt.QP())
