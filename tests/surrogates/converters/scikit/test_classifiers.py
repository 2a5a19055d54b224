"""Classifiers give `predict_proba`, and encoders the features of each category."""

import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import ensemble
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, SGDClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler, TargetEncoder
from sklearn.svm import SVC, LinearSVC, NuSVC
from sklearn.tree import DecisionTreeClassifier

import pyomo_mlfp as mlfp

rng = np.random.default_rng(0)
X = rng.normal(size=(120, 2))
SCORE = X[:, 0] + X[:, 1] ** 2 + 0.5 * rng.normal(size=120)
CLASSES = {
    2: np.where(SCORE > 1, "converged", "failed"),
    4: np.array([7, 3, 5, 1])[np.digitize(SCORE, [0, 1, 2])],
}
MEMBERS = [("a", LogisticRegression()), ("b", LinearDiscriminantAnalysis())]
CLASSIFIERS = {
    "logistic": make_pipeline(StandardScaler(), LogisticRegression()),
    "discriminant": LinearDiscriminantAnalysis(),
    "sgd": SGDClassifier(loss="log_loss", alpha=0.1, random_state=0),
    "mlp": MLPClassifier((5,), "tanh", max_iter=5, random_state=0),
    "one against the rest": OneVsRestClassifier(CalibratedClassifierCV(SVC(), cv=2)),
    "search": GridSearchCV(LogisticRegression(), {"C": [1, 10]}, cv=2),
    "voting": ensemble.VotingClassifier(MEMBERS, voting="soft", weights=[1, 3]),
    "stacking": ensemble.StackingClassifier([*MEMBERS, ("c", LinearSVC())], cv=2),
    "bagging": ensemble.BaggingClassifier(n_estimators=3, random_state=0),
    "tree": DecisionTreeClassifier(max_depth=3),
    "forest": ensemble.RandomForestClassifier(3, random_state=0),
    "boosting": ensemble.GradientBoostingClassifier(n_estimators=4),
    "histogram boosting": ensemble.HistGradientBoostingClassifier(max_iter=4),
    "adaboost": ensemble.AdaBoostClassifier(n_estimators=5, random_state=0),
    **{
        f"{method} {name}": CalibratedClassifierCV(model, method=method, cv=2)
        for method in ("sigmoid", "isotonic", "temperature")
        for name, model in {
            "scores": make_pipeline(StandardScaler(), LinearSVC()),
            "probabilities": MLPClassifier((5,), max_iter=5, random_state=0),
        }.items()
    },
}


def fitted(model, *data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(*data)


@pytest.mark.parametrize("count", CLASSES)
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_the_outputs_are_predict_proba(name, count):
    model = fitted(CLASSIFIERS[name], X, CLASSES[count])
    assert_allclose(mlfp.as_surrogate(model).predict(X), model.predict_proba(X), atol=1e-10)


@pytest.mark.parametrize("count", CLASSES)
@pytest.mark.parametrize("kind", [SVC, NuSVC])
def test_an_svc_agrees_to_the_tolerance_of_its_own_iteration(kind, count):
    model = fitted(kind(probability=True, random_state=0), X, CLASSES[count])
    surrogate = mlfp.as_surrogate(model)
    assert_allclose(surrogate.predict(X), model.predict_proba(X), atol=0.006)
    assert_allclose(surrogate.predict(X).sum(axis=1), 1)
    assert mlfp.check_derivatives(surrogate, X[0])


def test_a_probability_is_a_constraint(our_solver):
    model = LogisticRegression().fit(X, CLASSES[2])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-9, 9), initialize=0)
    m.run = mlfp.SurrogateBlock(model, inputs=[m.x, 0.0], outputs=list(model.classes_))
    m.safe = pyo.Constraint(expr=m.run.outputs["converged"] >= 0.9)
    m.cost = pyo.Objective(expr=m.x)
    pyo.assert_optimal_termination(pyo.SolverFactory(our_solver).solve(m))
    assert m.x.value == pytest.approx((-np.log(9) - model.intercept_[0]) / model.coef_[0, 0], 1e-5)


def test_the_advice_for_a_classifier_without_probabilities_works():
    with pytest.raises(TypeError, match=r"CalibratedClassifierCV\(model\)"):
        mlfp.as_surrogate(SVC().fit(X, CLASSES[2]))
    assert mlfp.as_surrogate(CalibratedClassifierCV(SVC()).fit(X, CLASSES[2])).n_outputs == 2


FRAME = pd.DataFrame(
    {
        "T": X[:, 0],
        "solvent": rng.choice(["MEA", "DEA", "MDEA", "rare"], 120, p=[0.4, 0.3, 0.27, 0.03]),
        "size": rng.choice([0.1, 0.25, 4.0], 120),
        "heated": X[:, 1] > 0,
    }
)
COST = FRAME["T"] + FRAME.solvent.str.len() * FRAME["size"] - FRAME.heated
CATEGORICAL = ["solvent", "size", "heated"]


@pytest.mark.parametrize(
    "encoder",
    [
        OneHotEncoder(),
        OneHotEncoder(drop="first", sparse_output=False),
        OneHotEncoder(drop="if_binary", min_frequency=10),
        OrdinalEncoder(),
        OrdinalEncoder(categories=[["rare", "MEA", "MDEA", "DEA"], [0.1, 0.25, 4], [False, True]]),
        TargetEncoder(target_type="continuous"),
        make_pipeline(SimpleImputer(strategy="most_frequent"), OneHotEncoder()),
    ],
    ids=str,
)
def test_encoders(encoder, tmp_path):
    columns = make_column_transformer((encoder, CATEGORICAL), remainder=StandardScaler())
    model = make_pipeline(columns, LinearRegression()).fit(FRAME, COST)
    mlfp.as_surrogate(model).save(tmp_path / "model")
    surrogate = mlfp.load(tmp_path / "model")
    assert set(surrogate.categories) == set(CATEGORICAL)
    assert_allclose(surrogate.predict(FRAME)[:, 0], model.predict(FRAME), atol=1e-12)
    position = surrogate.categories["solvent"].index("MEA")
    assert_array_equal(
        surrogate.predict([0, "MEA", 4, True]), surrogate.predict([0, position, 4, 1])
    )
    with pytest.raises(ValueError, match=r"'solvent' is categorical, and 'TEA' is no category"):
        surrogate.predict([0, "TEA", 4, True])
    with pytest.raises(ValueError, match=r"'size' is categorical, and 2\.0 is no category"):
        surrogate.predict([0, 1, 2.0, 1])


def test_histogram_boosting_with_categories():
    frame = FRAME.astype({"solvent": "category", "size": "category"})
    model = ensemble.HistGradientBoostingRegressor(max_iter=8, min_samples_leaf=3).fit(frame, COST)
    assert_allclose(mlfp.as_surrogate(model).predict(frame)[:, 0], model.predict(frame))
    smooth = mlfp.as_surrogate(model, smoothing=1e-9, domain=frame)
    assert_allclose(smooth.predict(frame)[:, 0], model.predict(frame), atol=1e-9)
