"""One small fitted model of every kind, on inputs of very different sizes."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from sklearn import ensemble, linear_model, preprocessing
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.feature_selection import RFE, SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.impute import SimpleImputer
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor, RegressorChain
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler
from sklearn.svm import SVR, LinearSVR, NuSVR
from sklearn.tree import DecisionTreeRegressor

NAMES = ["temperature", "fraction", "pressure"]
LOWER, UPPER = np.array([300.0, 0.01, 1e5]), np.array([400.0, 0.05, 5e5])


def points(count, seed):
    return np.random.default_rng(seed).uniform(LOWER, UPPER, (count, 3))


def truth(X):
    a, b, c = ((X - LOWER) / (UPPER - LOWER)).T
    return np.column_stack([3 + np.sin(3 * a) + b * c, 20 + 5 * a * b - 4 * c**2])


X = points(60, seed=0)
Y = truth(X)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def positive(model):
    return make_pipeline(MinMaxScaler((0.5, 1.5)), model)


def process(kernel, **options):
    return scaled(GaussianProcessRegressor(kernel, alpha=1e-4, optimizer=None, **options))


def perceptron(activation="tanh", **options):
    return MLPRegressor(
        hidden_layer_sizes=(6, 5), activation=activation, max_iter=5, random_state=0, **options
    )


def before_svr(*steps):
    return make_pipeline(*steps, StandardScaler(), SVR())


PROCESSES = {
    "gp rbf": process(2.0 * kernels.RBF([1.0, 2.0, 3.0]) + kernels.WhiteKernel(0.01)),
    "gp matern 1/2": process(kernels.Matern(2.0, nu=0.5)),
    "gp matern 3/2": process(kernels.Matern([1.0, 2.0, 3.0], nu=1.5), normalize_y=True),
    "gp matern 5/2": process(kernels.Matern(2.0, nu=2.5) + 1.0),
    "gp matern 0.8": process(kernels.Matern(2.0, nu=0.8)),
    "gp matern 3.2": process(kernels.Matern(2.0, nu=3.2)),
    "gp matern inf": process(kernels.Matern(2.0, nu=np.inf)),
    "gp rational": process(kernels.RationalQuadratic(1.5, 0.7), normalize_y=True),
    "gp periodic": process(kernels.ExpSineSquared(1.3, 9.0) + kernels.WhiteKernel(20.0)),
    "gp product": process(kernels.DotProduct(0.5) * kernels.RBF(2.0) + kernels.Matern(3.0)),
    "gp powers": process(kernels.DotProduct() ** 2 + kernels.RBF(0.8) ** 0.5),
    "gp noise inside": process((kernels.RBF(2.0) + kernels.WhiteKernel(0.1)) ** 2 * 3.0),
    "gp pairwise": process(kernels.PairwiseKernel(0.3, metric="poly") + kernels.RBF()),
    "gp raw units": GaussianProcessRegressor(
        kernels.RBF(UPPER - LOWER), alpha=1e-6, optimizer=None
    ),
}
ONE_OUTPUT = {
    **{f"svr {kernel}": scaled(SVR(kernel=kernel, coef0=0.3)) for kernel in ("linear", "poly")},
    "svr sigmoid": scaled(SVR(kernel="sigmoid", gamma=0.1)),
    "svr raw units": SVR(),
    "svr no vectors": SVR(epsilon=100.0),
    "nu svr": scaled(NuSVR(gamma="auto")),
    "linear svr": scaled(LinearSVR(random_state=0)),
    "lasso": linear_model.Lasso(0.01),
    "bayesian ridge": linear_model.BayesianRidge(),
    "huber": scaled(linear_model.HuberRegressor()),
    "sgd": scaled(linear_model.SGDRegressor(random_state=0)),
    "ransac": linear_model.RANSACRegressor(random_state=0, max_trials=3),
    "poisson": scaled(linear_model.PoissonRegressor()),
    "gamma": scaled(linear_model.GammaRegressor()),
    "tweedie identity": scaled(linear_model.TweedieRegressor(power=0)),
    "mlp poisson": scaled(perceptron(loss="poisson")),
    "robust scaler": make_pipeline(preprocessing.RobustScaler(), SVR()),
    "max abs scaler": make_pipeline(preprocessing.MaxAbsScaler(), "passthrough", SVR()),
    "uncentred": make_pipeline(StandardScaler(with_mean=False), SVR()),
    "clipped": make_pipeline(MinMaxScaler(clip=True), SVR()),
    "yeo-johnson": scaled(before_svr(preprocessing.PowerTransformer())),
    "box-cox": before_svr(preprocessing.PowerTransformer("box-cox")),
    **{
        f"normalizer {norm}": scaled(before_svr(preprocessing.Normalizer(norm)))
        for norm in ("l1", "l2", "max")
    },
    "function": before_svr(FunctionTransformer(lambda x: np.cos(2 - np.log10(x + 1) / 3))),
    "pca": make_pipeline(StandardScaler(), PCA(2, whiten=True), SVR()),
    "svd": make_pipeline(StandardScaler(), TruncatedSVD(2, random_state=0), SVR()),
    "selection": before_svr(SimpleImputer(), SelectKBest(f_regression, k=2)),
    "elimination": RFE(Ridge(), n_features_to_select=2),
    "nystroem": scaled(make_pipeline(Nystroem(n_components=8, random_state=0), Ridge())),
    "union": scaled(before_svr(make_union(PCA(1), preprocessing.PolynomialFeatures()))),
    "search": GridSearchCV(scaled(SVR()), {"svr__C": [1, 10]}, cv=2),
    "voting": ensemble.VotingRegressor(
        [("a", scaled(SVR())), ("b", "drop"), ("c", Ridge())], weights=[1, 5, 3]
    ),
    "bagging": scaled(
        ensemble.BaggingRegressor(SVR(), 3, max_features=2, bootstrap_features=True, random_state=0)
    ),
    "stacking": scaled(
        ensemble.StackingRegressor([("a", SVR()), ("b", Ridge())], SVR(), cv=2, passthrough=True)
    ),
    "adaboost svr": scaled(ensemble.AdaBoostRegressor(SVR(), n_estimators=3, random_state=0)),
    "frozen": FrozenEstimator(scaled(SVR()).fit(X, Y[:, 0])),
}
TWO_OUTPUTS = {
    **PROCESSES,
    **{
        f"mlp {name}": scaled(perceptron(name)) for name in ("tanh", "logistic", "relu", "identity")
    },
    **{
        f"ridge {kernel}": positive(KernelRidge(0.01, kernel=kernel, gamma=0.4))
        for kernel in (
            *("linear", "polynomial", "rbf", "sigmoid"),
            *("laplacian", "chi2", "additive_chi2", "cosine"),
        )
    },
    "least squares": linear_model.LinearRegression(),
    "pls": PLSRegression(2),
    "cubic": make_pipeline(StandardScaler(), preprocessing.PolynomialFeatures(3), Ridge()),
    "multi-output": MultiOutputRegressor(scaled(SVR())),
    "chain": scaled(RegressorChain(SVR(), order=[1, 0])),
    **{
        f"target {name}": TransformedTargetRegressor(scaled(KernelRidge(kernel="rbf")), **options)
        for name, options in {
            "scaler": {"transformer": MinMaxScaler()},
            "log": {"func": np.log, "inverse_func": np.exp},
            "log1p": {"func": np.log1p, "inverse_func": np.expm1},
            "log10": {"func": np.log10, "inverse_func": lambda y: 10**y},
            "yeo-johnson": {"transformer": preprocessing.PowerTransformer()},
            "box-cox": {"transformer": preprocessing.PowerTransformer("box-cox")},
            "pca": {"transformer": scaled(PCA(whiten=True))},
        }.items()
    },
}
BY_NAME = {
    "columns": make_pipeline(
        make_column_transformer(
            (scaled(preprocessing.PolynomialFeatures()), ["pressure", "temperature"]),
            (MinMaxScaler(), ["pressure"]),
            remainder="passthrough",
        ),
        SVR(),
    ),
}
CONSTANT_LEAVES = {
    "tree": DecisionTreeRegressor(max_depth=5, random_state=0),
    "forest": ensemble.RandomForestRegressor(4, random_state=0),
    "extra trees": scaled(ensemble.ExtraTreesRegressor(3, random_state=0)),
    "boosting": ensemble.GradientBoostingRegressor(n_estimators=8, random_state=0),
    "boosting from a line": ensemble.GradientBoostingRegressor(
        n_estimators=8, init=Ridge(), random_state=0
    ),
    "histogram boosting": ensemble.HistGradientBoostingRegressor(
        loss="gamma", max_iter=6, min_samples_leaf=4
    ),
    "bagged trees": ensemble.BaggingRegressor(n_estimators=3, random_state=0),
    "adaboost": ensemble.AdaBoostRegressor(n_estimators=5, random_state=0),
}
ESTIMATORS = ONE_OUTPUT | TWO_OUTPUTS | BY_NAME


@cache
def fitted(name):
    model = (ESTIMATORS | CONSTANT_LEAVES)[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(_table(name, X), Y if name in {*TWO_OUTPUTS, "forest"} else Y[:, 0])


def own_prediction(name, rows):
    return fitted(name).predict(_table(name, rows)).reshape(len(rows), -1)


def _table(name, rows):
    return pd.DataFrame(rows, columns=NAMES) if name in BY_NAME else rows
