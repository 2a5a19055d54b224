"""Every kind of model against its own prediction, finite differences, each solver and a file."""

import importlib
import warnings
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyomo_mlfp as mlfp
from tests.surrogates import catalogue
from tests.surrogates.catalogue import LOWER, UPPER, X, Y, fitted, own_prediction

POINTS = 0.9 * catalogue.points(3, seed=1) + 0.05 * (LOWER + UPPER)


def estimator(name):
    return mlfp.as_surrogate(fitted(name)), own_prediction(name, POINTS)


def process_with_std(name):
    expected = np.hstack(fitted(name).predict(POINTS, return_std=True))
    return mlfp.as_surrogate(fitted(name), std=True), expected


def smoothed(name):
    surrogate = mlfp.as_surrogate(fitted(name), smoothing=0.1, domain=X)
    return surrogate, surrogate.predict(POINTS)


def trained(kind):
    options = {"ensemble": {"members": 2, "hidden": 4, "max_iter": 3}, "svr": {"C": 10}}
    surrogate = mlfp.fit(mlfp.Dataset(X, Y), kind, **options.get(kind, {}))
    return surrogate, surrogate.predict(POINTS)


def combined(how):
    names = ["mlp tanh", "cubic", "gp rbf"]
    models = [fitted(name) for name in names]
    predictions = np.array([own_prediction(name, POINTS) for name in names])
    if how == "tree":
        normal = 1 / (UPPER - LOWER)
        threshold = np.sort(POINTS @ normal)[:2].mean()
        expected = np.where((POINTS @ normal <= threshold)[:, None], *predictions[1:])
        return mlfp.tree(normal, threshold, below=models[1], above=models[2]), expected
    expected = np.hstack([predictions.mean(axis=0), predictions.std(axis=0)])
    return mlfp.ensemble(models, std=True), expected


def with_scalers(model, predict):
    from sklearn.preprocessing import MinMaxScaler, StandardScaler

    inputs, outputs = StandardScaler().fit(X), MinMaxScaler().fit(Y)
    surrogate = mlfp.as_surrogate(model, input_scaler=inputs, output_scaler=outputs)
    return surrogate, outputs.inverse_transform(predict(inputs.transform(POINTS)))


def torch_module(_):
    import torch

    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = [torch.nn.Linear(3, 5), torch.nn.SiLU(), torch.nn.Linear(5, 2)]
    module = torch.nn.Sequential(*layers).double()
    return with_scalers(module, lambda rows: module(torch.tensor(rows)).detach().numpy())


def onnx_model(_):
    onnx, onnxruntime = pytest.importorskip("onnx"), pytest.importorskip("onnxruntime")
    model = onnx.parser.parse_model("""
        <ir_version: 9, opset_import: ["": 17]>
        net (double[N, 3] x) => (double[N, 2] y)
        <double[3, 2] w = {0.3, -0.8, 0.5, 0.1, -0.4, 0.9}>
        { z = MatMul(x, w)  y = Tanh(z) }
    """)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    return with_scalers(model, lambda rows: session.run(None, {"x": rows})[0])


def torch_forms(form):
    import torch

    from tests.surrogates.converters.pytorch.modules import Custom

    with torch.random.fork_rng():
        torch.manual_seed(0)
        module = Custom(
            lambda m, x: m.last(m.first(x) + m.middle(m.norm(m.first(x)).tanh())),
            norm=torch.nn.LayerNorm(4),
        ).double()
    model = module if form == "residual" else lambda a, b: module(torch.cat([a, b], 1))
    if form == "exported":
        with warnings.catch_warnings(action="ignore"):
            model = torch.export.export(module, (torch.ones(2, 3).double(),))
    return with_scalers(model, lambda rows: module(torch.tensor(rows)).detach().numpy())


def skorch_step(_):
    from tests.surrogates.torch_reference import perceptron

    net = pytest.importorskip("skorch").NeuralNetRegressor
    model = catalogue.scaled(
        net(perceptron([3, 4, 2]).double(), max_epochs=1, train_split=None, verbose=0)
    )
    return mlfp.as_surrogate(model.fit(X, Y)), model.predict(POINTS)


def keras_model(_):
    from tests.surrogates.converters.keras.models import built

    # In float64 by hand, since Keras's own float32 is coarser than this test.
    model = built("dense")
    w0, b0, w1, b1, w2, b2 = (np.array(weights.value.tolist()) for weights in model.weights)
    return with_scalers(model, lambda x: np.maximum(np.tanh(x @ w0 + b0) @ w1 + b1, 0) @ w2 + b2)


def outside_process(name):
    library = "smt" if name == "smt" else "gpytorch"
    models = importlib.import_module(f"tests.surrogates.converters.{library}.models")
    model = models.trained(corr="matern52", poly="linear") if name == "smt" else models.built(name)
    return mlfp.as_surrogate(model, std=True), models.own_prediction(model, POINTS)


def boosting(name):
    from catboost import CatBoostRegressor
    from lightgbm import LGBMRegressor
    from xgboost import XGBRegressor

    light = {"n_estimators": 3, "min_child_samples": 8, "n_jobs": 1, "verbose": -1}
    model = {
        "xgboost": XGBRegressor(n_estimators=3, n_jobs=1),
        "lightgbm": LGBMRegressor(**light),
        "lightgbm with linear leaves": LGBMRegressor(linear_tree=True, **light),
        "catboost": CatBoostRegressor(3, verbose=0, allow_writing_files=False, thread_count=1),
    }[name].fit(X, Y[:, 0])
    # A blur this narrow lets the local solvers take the trees, and changes no prediction here.
    smoothing = None if "linear" in name else 1e-9
    expected = model.predict(POINTS)[:, None]
    return mlfp.as_surrogate(model, smoothing=smoothing, domain=X), expected


def classifier(name):
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import SVC

    model = LogisticRegression() if name == "logistic" else CalibratedClassifierCV(SVC(), cv=2)
    classes = np.digitize(Y[:, 0], [3.7, 4.1] if name == "logistic" else [4.0])
    model = catalogue.scaled(model).fit(X, classes)
    return mlfp.as_surrogate(model), model.predict_proba(POINTS)


def alamo(_):
    from idaes.core.surrogate.alamopy import AlamoSurrogate

    surrogate = AlamoSurrogate({"y": "y == 0.1E-3 * p/T + 3 * ln(w)**2"}, ["T", "w", "p"], ["y"])
    T, w, p = POINTS.T
    return mlfp.as_surrogate(surrogate), (1e-4 * p / T + 3 * np.log(w) ** 2)[:, None]


KINDS = {
    **{name: (boosting, name) for name in ("xgboost", "lightgbm", "catboost")},
    "lightgbm with linear leaves": (boosting, "lightgbm with linear leaves"),
    **{f"classifier {name}": (classifier, name) for name in ("logistic", "svc")},
    "alamo": (alamo, None),
    **{name: (estimator, name) for name in catalogue.ESTIMATORS},
    **{f"{name} with std": (process_with_std, name) for name in catalogue.PROCESSES},
    **{f"smoothed {name}": (smoothed, name) for name in catalogue.CONSTANT_LEAVES},
    **{f"fit {kind}": (trained, kind) for kind in ("gp", "svr", "tree", "ensemble")},
    **{f"combined {how}": (combined, how) for how in ("tree", "ensemble")},
    "torch": (torch_module, None),
    **{f"torch {form}": (torch_forms, form) for form in ("residual", "function", "exported")},
    "skorch": (skorch_step, None),
    "keras": (keras_model, None),
    "onnx": (onnx_model, None),
    **{
        f"{name} with std": (outside_process, name)
        for name in ("active dims", "correlated outputs", "botorch logarithms", "smt")
    },
}


@cache
def surrogate_and_prediction(kind):
    build, argument = KINDS[kind]
    return build(argument)


# A process with its standard deviation also gives its mean, so one stands for those without.
SOLVED = ["gp rbf", *(kind for kind in KINDS if kind not in catalogue.PROCESSES)]


@pytest.mark.parametrize("kind", SOLVED)
def test_pinned_solve_gives_the_prediction(kind, any_solver):
    surrogate, expected = surrogate_and_prediction(kind)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate(POINTS[0] + 0.02 * (UPPER - LOWER))))
    m.pin = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] / POINTS[0, i] == 1)
    m.block = mlfp.SurrogateBlock(surrogate, inputs=m.x)
    m.cost = pyo.Objective(expr=sum(m.block.outputs.values()))
    pyo.assert_optimal_termination(pyo.SolverFactory(any_solver).solve(m))
    found = [output.value for output in m.block.outputs.values()]
    assert_allclose(found, expected[0], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_derivatives_and_storage(kind, tmp_path):
    surrogate, expected = surrogate_and_prediction(kind)
    assert_allclose(surrogate.predict(POINTS), expected, rtol=1e-7, atol=1e-9)
    assert mlfp.check_derivatives(surrogate, POINTS[0])

    weights = np.random.default_rng(0).normal(size=expected.shape)
    batch, last = surrogate.at(POINTS), surrogate.at(POINTS[-1])
    sizes = UPPER - LOWER
    assert_allclose(batch.outputs, expected, rtol=1e-7, atol=1e-9)
    assert_allclose(batch.jacobian[-1] * sizes, last.jacobian * sizes, atol=1e-7)
    difference = batch.hessian(weights)[-1] - last.hessian(weights[-1])
    assert_allclose(difference * np.outer(sizes, sizes), 0, atol=1e-6)

    surrogate.save(tmp_path / "model")
    assert_array_equal(mlfp.load(tmp_path / "model").predict(POINTS), surrogate.predict(POINTS))
