"""Linear models and multilayer perceptrons."""

from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters import links
from pyomo_mlfp.surrogates.converters.scikit.registry import MODELS, floats, per_column
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling


@MODELS.add("LinearModel", "BaseSGDRegressor", label="linear models")
def linear(model: Any, width: int) -> Predictor:
    weights = floats(model.coef_).reshape(-1, width)
    return Affine(weights, per_column(model.intercept_, len(weights)))


@MODELS.add("PoissonRegressor", "GammaRegressor", "TweedieRegressor")
def _generalized_linear(model: Any, width: int) -> Predictor:
    return through_link(linear(model, width), model._base_loss.link)


@MODELS.add("PLSRegression", "PLSCanonical", "CCA")
def _partial_least_squares(model: Any, width: int) -> Predictor:
    centering = Scaling.standardizing(floats(model._x_mean), np.ones(width))
    return compose(centering, linear(model, width))


@MODELS.add("DummyRegressor")
def _dummy(model: Any, width: int) -> Predictor:
    return constant(model.constant_, width)


@MODELS.add("MLPRegressor")
def _perceptron(model: Any, width: int) -> Predictor:
    return perceptron(model, model.out_activation_)


def perceptron(model: Any, last_activation: str) -> Network:
    hidden = "sigmoid" if model.activation == "logistic" else model.activation
    return Network(
        tuple(floats(weights.T) for weights in model.coefs_),
        tuple(map(floats, model.intercepts_)),
        (hidden,) * (len(model.coefs_) - 1) + (last_activation,),
    )


def constant(values: Any, width: int) -> Predictor:
    """The predictor that gives `values` everywhere."""
    outputs = floats(values).ravel()
    return Affine(np.zeros((len(outputs), width)), outputs)


def through_link(predictor: Predictor, link: Any) -> Predictor:
    """The mean of a generalised model whose raw prediction is `predictor`."""
    name = type(link).__name__
    if name == "IdentityLink":
        return predictor
    if name == "LogLink":
        return links.exponential(predictor)
    if name in ("LogitLink", "MultinomialLogit", "HalfLogitLink"):
        return links.class_probabilities(predictor, 2.0 if name == "HalfLogitLink" else 1.0)
    raise ValueError(f"The link {name} is not supported. Use the identity, log or logit link.")
