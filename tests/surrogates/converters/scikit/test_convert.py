import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import ensemble, preprocessing
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

import pyomo_mlfp as mlfp
from tests.surrogates.catalogue import NAMES, X, Y, fitted, points, scaled

y = Y[:, 0]
FRAME = pd.DataFrame(X, columns=NAMES)
NEW = points(10, seed=2)


@pytest.mark.parametrize(
    "model",
    [
        Ridge(),
        make_pipeline("passthrough", StandardScaler(), SVR()),
        GridSearchCV(scaled(SVR()), {"svr__C": [1]}, cv=2),
        TransformedTargetRegressor(Ridge(), transformer=StandardScaler()),
        ensemble.VotingRegressor([("a", Ridge()), ("b", scaled(SVR()))]),
        GaussianProcessRegressor(kernels.RBF([50, 0.02, 1e5]), optimizer=None),
    ],
)
def test_feature_names_are_used(model):
    surrogate = mlfp.as_surrogate(model.fit(FRAME, y))
    assert surrogate.input_names == tuple(NAMES)
    assert_allclose(surrogate.predict(X)[:, 0], model.predict(FRAME))


def test_column_transformer_with_masks_weights_and_dropped_columns():
    columns = ColumnTransformer(
        [
            ("last", StandardScaler(), [-1]),
            ("none", StandardScaler(), []),
            ("gone", "drop", [1]),
            ("mask", StandardScaler(), [True, False, True]),
        ],
        transformer_weights={"mask": 0.3},
    ).set_output(transform="pandas")
    model = make_pipeline(columns, SVR()).fit(FRAME, y)
    surrogate = mlfp.as_surrogate(model)
    assert_allclose(surrogate.predict(X)[:, 0], model.predict(FRAME))
    assert not surrogate.at(X).jacobian[:, :, 1].any()


@pytest.mark.parametrize(
    "model",
    [
        MLPRegressor(),
        SVR(),
        GaussianProcessRegressor(),
        scaled(Ridge()),
        make_pipeline(StandardScaler().fit(X), Ridge()),
        GridSearchCV(SVR(), {"C": [1]}),
        DecisionTreeRegressor(),
    ],
)
def test_an_unfitted_model_is_refused(model):
    with pytest.raises(ValueError, match="is not fitted"):
        mlfp.as_surrogate(model)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (KNeighborsRegressor(), TypeError, "KNeighborsRegressor is not a supported.*SVR"),
        (scaled(KNeighborsRegressor()), TypeError, "KNeighborsRegressor is not a supported"),
        (
            make_pipeline(preprocessing.Binarizer(), Ridge()),
            TypeError,
            "step 'binarizer': Binarizer is not a supported transformer.*StandardScaler",
        ),
        (make_pipeline(FunctionTransformer(np.floor), Ridge()), ValueError, "it uses floor"),
        (SVR(kernel=lambda a, b: np.ones((len(a), len(b)))), ValueError, "kernel.*not supported"),
        (GridSearchCV(Ridge(), {"alpha": [1]}, refit=False, cv=2), ValueError, "refit=True"),
        (
            TransformedTargetRegressor(
                transformer=preprocessing.QuantileTransformer(n_quantiles=9)
            ),
            TypeError,
            "QuantileTransformer is not a supported transformer of outputs",
        ),
    ],
)
def test_an_unsupported_part_is_named(model, error, message):
    with pytest.raises(error, match=message):
        mlfp.as_surrogate(model.fit(X, y))


def test_a_classifier_without_probabilities_is_refused():
    with pytest.raises(TypeError, match="RidgeClassifier"):
        mlfp.as_surrogate(scaled(RidgeClassifier()).fit(X, y > y.mean()))


def test_weights_that_are_not_finite_are_refused():
    model = LinearRegression().fit(X, y)
    model.coef_[0] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        mlfp.as_surrogate(model)


def test_a_wrong_number_of_inputs_gives_both_counts():
    with pytest.raises(ValueError, match="takes 3 inputs, but 4"):
        mlfp.as_surrogate(fitted("nu svr"), 4)


class StretchedRBF(kernels.RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        return super().__call__(1.01 * X, None if Y is None else 1.01 * Y, eval_gradient)


class ShiftedScaler(StandardScaler):
    def transform(self, X):
        return super().transform(X) + 0.1


class DoubledSVR(SVR):
    def predict(self, X):
        return 2 * super().predict(X) - self.intercept_


@pytest.mark.parametrize(
    "model",
    [
        GaussianProcessRegressor(StretchedRBF([5, 0.002, 1e4]), optimizer=None),
        make_pipeline(ShiftedScaler(), SVR(gamma=5.0)),
        make_pipeline(ShiftedScaler(), DecisionTreeRegressor(random_state=0)),
        make_pipeline(StandardScaler(), PCA(), DoubledSVR(gamma=100.0)),
    ],
)
def test_a_mistranslation_that_shows_only_near_the_data_is_caught(model):
    with pytest.raises(ValueError, match="does not predict"):
        mlfp.as_surrogate(model.fit(X, y))


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize(
    "model",
    [
        scaled(KernelRidge(alpha=1e-12, kernel="rbf", gamma=0.01)),
        scaled(GaussianProcessRegressor(1e4 * kernels.RBF(10.0), optimizer=None)),
    ],
)
def test_rounding_in_an_ill_conditioned_model_is_no_mistranslation(model):
    surrogate = mlfp.as_surrogate(model.fit(X, y))
    assert_allclose(surrogate.predict(NEW)[:, 0], model.predict(NEW), rtol=1e-4)


@pytest.mark.parametrize("step", [StandardScaler(), preprocessing.MinMaxScaler(), PCA(whiten=True)])
@pytest.mark.parametrize("last", [SVR(), KernelRidge(kernel="rbf"), Ridge()])
def test_a_model_fitted_in_single_precision(step, last):
    model = make_pipeline(step, last).fit(X[:, :1].astype(np.float32), y.astype(np.float32))
    assert_allclose(mlfp.as_surrogate(model).predict(NEW[:, :1])[:, 0], model.predict(NEW[:, :1]))


def test_later_changes_to_the_estimator_do_not_reach_the_surrogate():
    model = copy.deepcopy(fitted("gp rbf"))
    surrogate = mlfp.as_surrogate(model, std=True)
    before = surrogate.predict(NEW)
    for array in (model[0].mean_, model[1].X_train_, model[1].alpha_, model[1].L_):
        array *= 2
    assert_array_equal(surrogate.predict(NEW), before)


@given(st.lists(st.sampled_from(range(8)), min_size=1, max_size=4))
def test_any_chain_of_functions_is_traced(choices):
    steps = [np.sqrt, np.log1p, lambda x: 2 / x, lambda x: x**1.5, lambda x: x * [1, 2, 3]]
    steps += [lambda x: 3 - np.sin(x), lambda x: 2 ** -(x / (1e9 + 1)), lambda x: x ** [1, 2, 0.5]]

    def chain(x):
        for choice in choices:
            x = steps[choice](x)
        return x

    inner = mlfp.as_surrogate(LinearRegression().fit(np.eye(4, 3), np.eye(4, 3)))
    surrogate = mlfp.as_surrogate(inner, input_scaler=FunctionTransformer(chain))
    assert_allclose(surrogate.predict(NEW / NEW[0]), chain(NEW / NEW[0]), atol=1e-9)


def test_scalers_give_their_names_and_must_fit_the_model():
    inputs = StandardScaler().fit(FRAME)
    outputs = StandardScaler().fit(pd.DataFrame(Y, columns=["yield", "duty"]))
    model = Ridge().fit(inputs.transform(FRAME), (Y - outputs.mean_) / outputs.scale_)
    surrogate = mlfp.as_surrogate(model, input_scaler=inputs, output_scaler=outputs)
    assert (surrogate.input_names, surrogate.output_names) == (tuple(NAMES), ("yield", "duty"))
    assert_allclose(surrogate.predict(X), scaled(Ridge()).fit(X, Y).predict(X))
    with pytest.raises(ValueError, match="output_scaler takes 3 values, but the model gives 2"):
        mlfp.as_surrogate(model, output_scaler=inputs)
    with pytest.raises(ValueError, match="StandardScaler is not fitted"):
        mlfp.as_surrogate(model, input_scaler=StandardScaler())


def test_a_registered_type_may_stand_inside_a_pipeline():
    class Halved(Ridge):
        def predict(self, X):
            return super().predict(X) / 2

    mlfp.register_converter(
        Halved, lambda model: LinearRegression().fit(np.eye(4, 3), model.predict(np.eye(4, 3)))
    )
    model = scaled(Halved()).fit(X, y)
    assert_allclose(mlfp.as_surrogate(model).predict(NEW)[:, 0], model.predict(NEW))


@pytest.mark.parametrize(
    ("name", "is_smooth", "has_curvature"),
    [
        ("gp matern 3/2", True, True),
        ("gp matern 1/2", False, True),
        ("ridge laplacian", False, True),
        ("clipped", False, True),
        ("mlp relu", False, False),
        ("forest", False, False),
    ],
)
def test_kinks_are_declared(name, is_smooth, has_curvature):
    predictor = mlfp.as_surrogate(fitted(name)).predictor
    assert (predictor.is_smooth, predictor.has_curvature) == (is_smooth, has_curvature)
