"""The tables of supported models and transformers, and the look-up in them."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.conversion import Request
from pyomo_mlfp.surrogates.converters.library import converter_name
from pyomo_mlfp.surrogates.converters.registry import convert, is_registered
from pyomo_mlfp.surrogates.predictor import Predictor

# Takes a fitted estimator and its number of inputs.
Translator = Callable[[Any, int], Predictor]
_Function = TypeVar("_Function", bound=Translator)
# The table given as `domain`, for the steps from other libraries, however deeply they are nested.
TRAINING_INPUTS: ContextVar[Any] = ContextVar("training_inputs", default=None)


class TranslatorTable:
    """Translators by the name of a scikit-learn class, which covers its subclasses too."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._translators: dict[str, Translator] = {}
        self._labels: list[str] = []

    def add(self, *classes: str, label: str | None = None) -> Callable[[_Function], _Function]:
        """A decorator. `label` stands for the classes in the list of what is supported."""

        def register(translator: _Function) -> _Function:
            self._translators |= dict.fromkeys(classes, translator)
            self._labels += [label] if label else classes
            return translator

        return register

    def knows(self, estimator: Any) -> bool:
        return self._translator(estimator) is not None

    def translate(self, estimator: Any, width: int) -> Predictor:
        """The predictor for a fitted `estimator` of `width` inputs."""
        if has_own_converter(estimator) and self is not DECISIONS:
            request = Request(width, training_inputs=TRAINING_INPUTS.get())
            return convert(estimator, request).predictor
        translator = self.require(estimator)
        require_fitted(estimator)
        return translator(estimator, width)

    def require(self, estimator: Any) -> Translator:
        """The estimator's translator, or an error that lists what is supported."""
        translator = self._translator(estimator)
        if translator is None:
            raise TypeError(
                f"{type(estimator).__name__} is not a supported {self._role}. Supported are: "
                f"{', '.join(sorted(self._labels, key=str.lower))}. Use one of these; or fit a "
                "surrogate to the model's predictions, fit(Dataset(X, model.predict(X))); or add "
                "its type with register_converter."
            )
        return translator

    def _translator(self, estimator: Any) -> Translator | None:
        for cls in type(estimator).__mro__:
            if cls.__module__.startswith("sklearn.") and cls.__name__ in self._translators:
                return self._translators[cls.__name__]
        return None


MODELS = TranslatorTable("model")
DECISIONS = TranslatorTable("model with a decision function")
TRANSFORMERS = TranslatorTable("transformer")
INVERSES = TranslatorTable("transformer of outputs")


def has_own_converter(step: Any) -> bool:
    """Whether a step is converted by another library's folder, or by a registered converter."""
    return is_registered(step) or not (converter_name(step) or "scikit.").startswith("scikit.")


def prediction(estimator: Any, width: int) -> Predictor:
    """A fitted regressor's `predict`, or a classifier's `predict_proba`, on `width` inputs."""
    if not has_own_converter(estimator):
        require_supported(estimator)
    return MODELS.translate(estimator, width)


def require_supported(estimator: Any) -> None:
    """Raise unless the model is in the table, and gives probabilities if it is a classifier."""
    if (
        isinstance(estimator, BaseEstimator)
        and is_classifier(estimator)
        and not hasattr(estimator, "predict_proba")
    ):
        last = estimator.steps[-1][1] if hasattr(estimator, "steps") else estimator
        raise TypeError(
            f"The {type(last).__name__} is a classifier without predict_proba, and a class has no "
            "derivative. Fit CalibratedClassifierCV(model), which gives it probabilities; for an "
            "SVC of three or more classes, put that in a OneVsRestClassifier. A VotingClassifier "
            'needs voting="soft".'
        )
    MODELS.require(estimator)


def require_fitted(estimator: Any) -> None:
    name = type(estimator).__name__
    try:
        # An unfitted Gaussian process passes this check, and would predict its prior.
        is_process = any(c.__name__ == "GaussianProcessRegressor" for c in type(estimator).__mro__)
        if is_process and not hasattr(estimator, "X_train_"):
            raise NotFittedError
        # A pipeline's steps are checked one by one, which gives the better message.
        if not hasattr(estimator, "steps"):
            check_is_fitted(estimator)
    except NotFittedError:
        raise ValueError(f"The {name} is not fitted. Call its fit method first.") from None


def floats(values: Any) -> Array:
    """A dense float64 copy, which later changes to the estimator do not reach."""
    dense = values.toarray() if hasattr(values, "toarray") else values
    return np.array(dense, dtype=np.float64, order="C")


def per_column(values: Any, width: int) -> Array:
    """One number for each of `width` columns, from a number or an array."""
    return np.broadcast_to(floats(values).ravel(), width).copy()
