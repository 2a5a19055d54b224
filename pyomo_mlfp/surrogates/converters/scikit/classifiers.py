"""Classifiers, as the functions that their `predict_proba` computes. Trees are in `trees`."""

from itertools import combinations
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.converters import links
from pyomo_mlfp.surrogates.converters.scikit.kernel_models import support_vector_sum
from pyomo_mlfp.surrogates.converters.scikit.registry import (
    DECISIONS,
    MODELS,
    floats,
    prediction,
)
from pyomo_mlfp.surrogates.converters.scikit.regressors import linear, perceptron
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, rearranged
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Scaling, Selection

# LIBSVM keeps the probability of one class against another this far from 0 and 1.
_LEAST_PROBABILITY = 1e-7

DECISIONS.add("LinearClassifierMixin", label="linear classifiers")(linear)


@MODELS.add("LogisticRegression", "LinearDiscriminantAnalysis")
def _logistic(model: Any, width: int) -> Predictor:
    scores = linear(model, width)
    # Older releases of scikit-learn could fit one class against the rest.
    is_ovr = getattr(model, "multi_class", None) == "ovr" or model.solver == "liblinear"
    if is_ovr and scores.n_outputs > 1:
        return links.one_versus_rest(links.sigmoid(scores))
    return links.class_probabilities(scores)


@MODELS.add("SGDClassifier")
def _stochastic_gradient(model: Any, width: int) -> Predictor:
    if model.loss != "log_loss":
        raise ValueError(f'The loss {model.loss!r} is not supported. Fit with loss="log_loss".')
    return links.one_versus_rest(links.sigmoid(linear(model, width)))


@MODELS.add("MLPClassifier")
def _perceptron(model: Any, width: int) -> Predictor:
    scores = perceptron(model, "identity")
    is_multilabel = model.out_activation_ == "logistic" and scores.n_outputs > 1
    return links.sigmoid(scores) if is_multilabel else links.class_probabilities(scores)


@MODELS.add("OneVsRestClassifier")
def _one_versus_rest(model: Any, width: int) -> Predictor:
    each = side_by_side([_second(prediction(member, width)) for member in model.estimators_])
    return each if model.multilabel_ else links.one_versus_rest(each)


@MODELS.add("SVC", "NuSVC")
def _support_vectors(model: Any, width: int) -> Predictor:
    """Platt's sigmoid for each pair of classes, then the probabilities that best fit the pairs."""
    count = len(model.classes_)
    scaling = Scaling.restoring(-floats(model._probB), -floats(model._probA))
    log_odds = compose(_pairwise_scores(model, width), scaling)
    if count == 2:
        return links.class_probabilities(log_odds, -1.0)
    return links.followed_by(log_odds, lambda z: _coupled(z, count))


@DECISIONS.add("SVC", "NuSVC")
def _support_vector_score(model: Any, width: int) -> Predictor:
    if len(model.classes_) > 2:
        raise ValueError(
            "With more than two classes, an SVC's decision function counts votes, and so jumps. "
            "Wrap a calibrated SVC in a OneVsRestClassifier instead."
        )
    return compose(_pairwise_scores(model, width), Scaling.restoring(np.zeros(1), -np.ones(1)))


def _pairwise_scores(model: Any, width: int) -> Predictor:
    """LIBSVM's score for the first class of each pair."""
    duals = floats(model._dual_coef_)
    class_of = np.repeat(np.arange(len(model.classes_)), model._n_support)
    columns = [
        duals[j - 1] * (class_of == i) + duals[i] * (class_of == j)
        for i, j in combinations(range(len(model.classes_)), 2)
    ]
    return support_vector_sum(model, width, np.column_stack(columns), model._intercept_)


def _coupled(log_odds: Symbol, count: int) -> Symbol:
    """The `p` with sum 1 that minimises the sum over pairs of `(r_ji p_i - r_ij p_j) ** 2`.

    Here `r_ij` is the probability of class `i` against `j`. If that sum is `p' Q p`, then `p` is
    proportional to the solution of `(Q + 1 1') p = 1`, which Gauss-Jordan elimination finds.
    """
    pairs = list(combinations(range(count), 2))
    first, second = np.transpose(pairs)
    wins = (
        log_odds.apply("sigmoid")
        .reshape([-1])
        .scaled(1 - 2 * _LEAST_PROBABILITY, _LEAST_PROBABILITY)
    )
    # Row k holds the coefficients of p in the residual of pair k.
    rows: Any = np.eye(count)[first] - wins.reshape([-1, 1]) * (
        np.eye(count)[first] + np.eye(count)[second]
    )
    products = rows.reshape([len(pairs), count, 1]) * rows.reshape([len(pairs), 1, count])
    matrix = products.reshape([-1]).dense(np.tile(np.eye(count**2), len(pairs))) + 1.0
    system = rearranged(
        lambda a, b: np.hstack([a.reshape(count, count), b]), matrix, np.ones((count, 1))
    )
    for k in range(count):
        row = _part(system, np.s_[k : k + 1]) / _part(system, np.s_[k : k + 1, k : k + 1])
        system = system - (_part(system, np.s_[:, k : k + 1]) - np.eye(count)[:, [k]]) * row
    solution = _part(system, np.s_[:, count])
    return solution / solution.dense(np.ones((1, count)))


def _part(values: Symbol, index: Any) -> Symbol:
    return rearranged(lambda places: places[index], values)


@MODELS.add("CalibratedClassifierCV")
def _calibrated(model: Any, width: int) -> Predictor:
    members = tuple(_calibration(member, width) for member in model.calibrated_classifiers_)
    return (
        members[0]
        if len(members) == 1
        else Ensemble(members, np.full(len(members), 1 / len(members)))
    )


def _calibration(member: Any, width: int) -> Predictor:
    has_scores = hasattr(member.estimator, "decision_function")
    if has_scores:
        scores = DECISIONS.translate(member.estimator, width)
    else:
        scores = prediction(member.estimator, width)
    if member.method == "temperature":
        if not has_scores:
            scores = links.one_versus_rest(_second(scores)) if scores.n_outputs == 2 else scores
            scores = links.followed_by(scores, lambda p: (p + 1e-12).apply("log"))
        # A single score s stands for the two scores -s and s.
        factor = float(member.calibrators[0].beta_) * (2 if scores.n_outputs == 1 else 1)
        return links.class_probabilities(scores, factor)
    scores = _second(scores) if scores.n_outputs == 2 else scores
    curves = [
        compose(Selection(np.array([column]), scores.n_outputs), _curve(calibrator))
        for column, calibrator in enumerate(member.calibrators)
    ]
    return links.one_versus_rest(compose(scores, side_by_side(curves)))


def _curve(calibrator: Any) -> Network:
    """A sigmoid; or an isotonic regression, which is linear between its points and flat beyond."""
    if hasattr(calibrator, "a_"):
        return Network((-floats([[calibrator.a_]]),), (-floats([calibrator.b_]),), ("sigmoid",))
    x, y = floats(calibrator.X_thresholds_), floats(calibrator.y_thresholds_)
    changes = np.diff(np.diff(y) / np.diff(x), prepend=0.0, append=0.0)
    return Network((np.ones((len(x), 1)), changes[None]), (-x, y[:1]), ("relu", "identity"))


def _second(probabilities: Predictor) -> Predictor:
    return compose(probabilities, Selection(np.array([1]), 2))
