"""XGBoost, LightGBM and CatBoost against their own predictions, also on their thresholds."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from catboost import CatBoostClassifier, CatBoostRegressor
from lightgbm import LGBMClassifier, LGBMRegressor, early_stopping
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from xgboost import XGBClassifier, XGBRegressor, XGBRFRegressor

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.converters.boosting import nodes

rng = np.random.default_rng(0)
# Repeated and whole values, and zeros, so that thresholds fall on the data.
X = np.column_stack([rng.integers(-3, 4, 300), rng.uniform(300, 400, 300), rng.random(300) * 1e-6])
y = np.exp(np.sin(X[:, 0]) + (X[:, 1] - 350) / 50 * X[:, 2] * 1e6)
TARGETS = {
    "y": y,
    "two": np.column_stack([y, -(y**2)]),
    "share": y / y.max(),
    "binary": 1 * (y > 1.5),
    "classes": np.digitize(y, [0.7, 1.5]),
    "labels": 1 * np.column_stack([y > 1.5, X[:, 1] > 360]),
}


def xgb(kind=XGBRegressor, **options):
    return kind(**{"n_estimators": 6, "n_jobs": 1} | options)


def lgb(kind=LGBMRegressor, **options):
    return kind(**{"n_estimators": 6, "n_jobs": 1, "verbose": -1, "min_child_samples": 5} | options)


def cat(kind=CatBoostRegressor, **options):
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    return kind(**{"iterations": 6, "depth": 4} | quiet | options)


MODELS = {
    "xgb": (xgb(), "y"),
    "xgb base score": (xgb(base_score=7.0), "y"),
    "xgb dart": (xgb(booster="dart", rate_drop=0.5), "y"),
    "xgb linear": (xgb(booster="gblinear"), "y"),
    "xgb forest": (xgb(XGBRFRegressor), "y"),
    "xgb zero is missing": (xgb(missing=0.0), "y"),
    "xgb two outputs": (xgb(), "two"),
    "xgb vector leaves": (xgb(multi_strategy="multi_output_tree"), "two"),
    "xgb quantiles": (xgb(objective="reg:quantileerror", quantile_alpha=[0.1, 0.9]), "y"),
    "xgb logistic": (xgb(objective="reg:logistic"), "share"),
    **{name: (xgb(objective=name), "y") for name in ("count:poisson", "reg:gamma", "reg:tweedie")},
    **{f"xgb {name}": (xgb(XGBClassifier), name) for name in ("binary", "classes", "labels")},
    "xgb softmax": (xgb(XGBClassifier, objective="multi:softmax"), "classes"),
    "lgb": (lgb(), "y"),
    "lgb linear leaves": (lgb(linear_tree=True), "y"),
    "lgb linear classes": (lgb(LGBMClassifier, linear_tree=True, n_estimators=3), "classes"),
    "lgb forest": (lgb(boosting_type="rf", subsample=0.7, subsample_freq=1), "y"),
    "lgb dart": (lgb(boosting_type="dart"), "y"),
    "lgb zero is missing": (lgb(zero_as_missing=True), "y"),
    "lgb root": (lgb(reg_sqrt=True), "y"),
    "lgb no split": (lgb(min_child_samples=500), "y"),
    **{f"lgb {name}": (lgb(objective=name), "y") for name in ("poisson", "gamma", "huber")},
    **{name: (lgb(objective=name), "share") for name in ("cross_entropy", "cross_entropy_lambda")},
    "lgb binary": (lgb(LGBMClassifier, sigmoid=0.7), "binary"),
    "lgb classes": (lgb(LGBMClassifier), "classes"),
    "lgb one against all": (lgb(LGBMClassifier, objective="multiclassova"), "classes"),
    "cat": (cat(), "y"),
    "cat depthwise": (cat(grow_policy="Depthwise"), "y"),
    "cat two outputs": (cat(loss_function="MultiRMSE"), "two"),
    **{name: (cat(loss_function=name), "y") for name in ("Poisson", "RMSEWithUncertainty")},
    **{f"cat {name}": (cat(CatBoostClassifier), name) for name in ("binary", "classes")},
    "cat lossguide classes": (cat(CatBoostClassifier, grow_policy="Lossguide"), "classes"),
    "cat one against all": (cat(CatBoostClassifier, loss_function="MultiClassOneVsAll"), "classes"),
    "xgb in a pipeline": (make_pipeline(StandardScaler(), xgb()), "y"),
    "lgb classifier in a pipeline": (
        make_pipeline(StandardScaler(), lgb(LGBMClassifier)),
        "binary",
    ),
    "cat on logarithms": (TransformedTargetRegressor(cat(), func=np.log, inverse_func=np.exp), "y"),
}
pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")


def own_prediction(model, table):
    return getattr(model, "predict_proba", model.predict)(table).reshape(len(table), -1)


@pytest.mark.parametrize("name", MODELS)
def test_predictions_and_storage(name, tmp_path):
    model, target = MODELS[name]
    surrogate = mlfp.as_surrogate(model.fit(X, TARGETS[target]))
    expected = own_prediction(model, X)
    assert_allclose(surrogate.predict(X), expected, rtol=1e-5, atol=1e-6)
    surrogate.save(tmp_path / "model")
    assert_array_equal(mlfp.load(tmp_path / "model").predict(X), surrogate.predict(X))


def thresholds(model):
    """Each (feature, threshold), as the library itself lists them."""
    if isinstance(model, XGBRegressor):
        table = model.get_booster().trees_to_dataframe().dropna(subset="Split")
        return zip(table.Feature.str[1:].astype(int), table.Split, strict=True)
    if isinstance(model, LGBMRegressor):
        table = model.booster_.trees_to_dataframe().dropna(subset="threshold")
        return zip(table.split_feature.str[7:].astype(int), table.threshold, strict=True)
    return [(feature, cut) for feature, cuts in model.get_borders().items() for cut in cuts]


@pytest.mark.parametrize("model", [xgb(), lgb(), lgb(linear_tree=True), cat()], ids=str)
def test_on_the_thresholds_and_one_bit_beside_them(model):
    surrogate, points = mlfp.as_surrogate(model.fit(X, y)), []
    for feature, cut in thresholds(model):
        for value in (np.float64(cut), np.float32(cut)):
            for near in (value, np.nextafter(value, np.inf), np.nextafter(value, -np.inf)):
                points.append(np.where(np.arange(3) == feature, np.float64(near), X[:10]))
    points = np.vstack(points)
    assert_allclose(surrogate.predict(points), own_prediction(model, points), rtol=1e-5)


def test_early_stopping_and_boosters():
    import xgboost

    check = [(X[200:], y[200:] + 3 * np.random.default_rng(1).normal(size=100))]
    wrapper = xgb(n_estimators=50, early_stopping_rounds=2).fit(X, y, eval_set=check, verbose=False)
    booster = wrapper.get_booster()
    assert wrapper.best_iteration + 1 < booster.num_boosted_rounds()
    light = lgb(n_estimators=90).fit(
        X, y, eval_X=check[0][0], eval_y=check[0][1], callbacks=[early_stopping(2, verbose=False)]
    )
    assert light.best_iteration_ < 90
    stopped = cat(iterations=50, learning_rate=0.5, early_stopping_rounds=2).fit(
        X, y, eval_set=check
    )
    for model, expected in [
        (wrapper, wrapper.predict(X)),
        (booster, booster.predict(xgboost.DMatrix(X))),
        (light, light.predict(X)),
        (light.booster_, light.booster_.predict(X)),
        (stopped, stopped.predict(X)),
    ]:
        assert_allclose(mlfp.as_surrogate(model).predict(X)[:, 0], expected, rtol=1e-5)


FRAME = pd.DataFrame(
    {
        "solvent": pd.Categorical(rng.choice(["MEA", "DEA", "MDEA", "AMP", "PZ", "água"], 300)),
        "T": X[:, 1],
        "trays": pd.Categorical(rng.choice([10, 20, 25, 40], 300)),
    }
)
COST = np.sin(3.0 * FRAME.solvent.cat.codes + FRAME.trays.astype(float)) + X[:, 1] / 50
CODES = np.column_stack([FRAME.solvent.cat.codes, X[:, 1], FRAME.trays])


@pytest.mark.parametrize(
    "model",
    [
        xgb(enable_categorical=True, max_cat_to_onehot=1),
        xgb(enable_categorical=True, max_cat_to_onehot=9),
        lgb(min_data_per_group=5, cat_smooth=1),
        cat(cat_features=["solvent", "trays"], iterations=20),
        cat(cat_features=["solvent", "trays"], one_hot_max_size=4, grow_policy="Depthwise"),
    ],
)
def test_categorical_splits_on_labels(model):
    surrogate = mlfp.as_surrogate(model.fit(FRAME, COST), domain=FRAME)
    assert surrogate.input_names == ("solvent", "T", "trays")
    assert surrogate.categories["trays"] == (10, 20, 25, 40)
    assert_allclose(surrogate.predict(FRAME)[:, 0], model.predict(FRAME), rtol=1e-5)


def test_catboost_gets_its_labels_and_names_inside_a_wrapper():
    model = MultiOutputRegressor(cat(cat_features=("solvent", "trays")))
    surrogate = mlfp.as_surrogate(model.fit(FRAME, np.c_[COST, -COST]), domain=FRAME)
    assert_allclose(surrogate.predict(FRAME.iloc[:, ::-1]), model.predict(FRAME))


def test_lightgbm_with_ordered_categories_and_spaces_in_names():
    frame = FRAME.assign(trays=FRAME.trays.cat.as_ordered()).add_prefix("top ")
    model = lgb().fit(frame, COST)
    with pytest.raises(ValueError, match="domain=X"):
        mlfp.as_surrogate(model)
    surrogate = mlfp.as_surrogate(model, domain=frame)
    assert_allclose(surrogate.predict(frame.iloc[:, [1, 0, 2]])[:, 0], model.predict(frame))
    m = pyo.ConcreteModel()
    m.unit = mlfp.SurrogateBlock(surrogate, inputs=dict(frame.iloc[0, ::-1]))
    assert m.unit.outputs[0].value == pytest.approx(model.predict(frame[:1]).item())


def test_missing_values_in_training_do_not_set_the_blur():
    lacking = np.arange(300) % 5 == 0
    frame = FRAME.assign(T=FRAME["T"].mask(lacking), solvent=FRAME.solvent.mask(~lacking[::-1]))
    domain = mlfp.as_surrogate(lgb().fit(frame, COST), domain=frame).domain
    assert (domain.lower[1], domain.upper[1]) == (frame["T"].min(), frame["T"].max())
    model = cat().fit(frame[["T"]], X[:, 1] + 99 * lacking)
    assert mlfp.as_surrogate(model, smoothing=0.05).at([350.0]).jacobian.item() > 0.1


def one_hot(last, sparse_threshold=0):
    encoder = OneHotEncoder(), ["solvent", "trays"]
    columns = make_column_transformer(
        encoder, remainder="passthrough", sparse_threshold=sparse_threshold
    )
    return make_pipeline(columns, last).fit(FRAME, COST)


@pytest.mark.parametrize("solver", ["mlfp_global", "highs"])
@pytest.mark.parametrize("last", [lgb(num_leaves=8), xgb(max_depth=3, missing=0.0)], ids=str)
def test_the_best_categories_are_found_and_proved(last, solver):
    model = one_hot(last)
    grid = FRAME[["solvent", "trays"]].drop_duplicates().assign(T=350.0)[FRAME.columns]
    m = pyo.ConcreteModel()
    m.solvent, m.trays = pyo.Var(), pyo.Var()
    m.unit = mlfp.SurrogateBlock(model, inputs=[m.solvent, 350.0, m.trays])
    m.cost = pyo.Objective(expr=m.unit.outputs[0])
    if solver == "highs":
        pyo.TransformationFactory("mlfp.full_space").apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m, options={"time_limit": 60}))
    assert m.cost() == pytest.approx(model.predict(grid).min(), rel=1e-5)


def test_models_that_number_their_categories_differently_are_not_combined():
    turned = FRAME.solvent.cat.reorder_categories(FRAME.solvent.cat.categories[::-1])
    first, second = (lgb().fit(frame, COST) for frame in (FRAME, FRAME.assign(solvent=turned)))
    with pytest.raises(ValueError, match="different categories for input 0"):
        mlfp.ensemble([first, second])
    with pytest.raises(ValueError, match="different categories for input 0"):
        mlfp.tree([0, 1, 0], 350, below=first, above=second)


def test_xgboost_knows_its_own_labels():
    frame = FRAME.assign(solvent=FRAME.solvent.cat.rename_categories({"água": "water"}))
    booster = xgb(enable_categorical=True).fit(frame, COST).get_booster()
    assert_allclose(
        mlfp.as_surrogate(booster).predict(frame)[:, 0], booster.inplace_predict(frame), 1e-5
    )


def test_categorical_splits_on_codes_that_were_never_seen():
    new = np.array([[code, 350.0, trays] for code in range(-1, 9) for trays in (10, 11, 40, 99)])
    for model in (
        xgb(enable_categorical=True, feature_types=["c", "q", "c"]).fit(CODES, COST),
        lgb(min_data_per_group=5, cat_smooth=1).fit(CODES, COST, categorical_feature=[0, 2]),
    ):
        assert_allclose(mlfp.as_surrogate(model).predict(new)[:, 0], model.predict(new), rtol=1e-5)


def test_what_cannot_be_converted_is_explained(monkeypatch):
    for model in (xgb(), lgb(), cat()):
        with pytest.raises(ValueError, match="not fitted"):
            mlfp.as_surrogate(model)
    with pytest.raises(ValueError, match="binary:logistic"):
        mlfp.as_surrogate(xgb(XGBClassifier, objective="binary:hinge").fit(X, TARGETS["binary"]))
    with pytest.raises(ValueError, match="domain=X"):
        mlfp.as_surrogate(cat(cat_features=["solvent", "trays"]).fit(FRAME, COST))
    with pytest.raises(ValueError, match="ASCII"):
        mlfp.as_surrogate(xgb(enable_categorical=True).fit(FRAME, COST))
    with pytest.raises(ValueError, match="sparse_threshold=0"):
        mlfp.as_surrogate(one_hot(xgb(), sparse_threshold=1))
    monkeypatch.setattr(nodes, "MAX_NODES", 20)
    with pytest.raises(ValueError, match="more than 20 nodes"):
        mlfp.as_surrogate(lgb().fit(X, y))
