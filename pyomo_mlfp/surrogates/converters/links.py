"""From a model's raw scores to its means or probabilities: the inverse link functions."""

from collections.abc import Callable

import numpy as np

from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.reductions import log_softmax
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise


def followed_by(scores: Predictor, function: Callable[[Symbol], Symbol]) -> Predictor:
    """`function(scores(x))`, for a function of symbols."""
    width = scores.n_outputs
    return compose(scores, as_network(function(Symbol([], 0, (1, width))), width))


def exponential(scores: Predictor) -> Predictor:
    return compose(scores, Elementwise("exp", np.ones(scores.n_outputs)))


def sigmoid(scores: Predictor, factor: float = 1.0) -> Predictor:
    """`1 / (1 + exp(-factor * score))` of each score."""
    return followed_by(scores, lambda z: (z * factor).apply("sigmoid"))


def class_probabilities(scores: Predictor, factor: float = 1.0) -> Predictor:
    """The softmax of `factor * scores`. A single score is the log-odds of the second of two."""
    if scores.n_outputs == 1:
        signs = np.array([[-factor], [factor]])
        return followed_by(scores, lambda z: z.dense(signs).apply("sigmoid"))
    return followed_by(scores, lambda z: log_softmax(z * factor, 1).apply("exp"))


def one_versus_rest(probabilities: Predictor) -> Predictor:
    """Probabilities of single classes, scaled to sum to 1. A single one is the second of two."""
    if (width := probabilities.n_outputs) == 1:
        return followed_by(probabilities, lambda p: p.dense(np.array([[-1], [1]]), np.eye(2)[0]))
    return followed_by(probabilities, lambda p: p / p.dense(np.ones((1, width))))
