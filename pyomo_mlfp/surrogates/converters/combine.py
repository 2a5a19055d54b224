"""Surrogates built from other models: weighted ensembles, and trees with smooth leaves."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp.surrogates.categories import Labels, categories_of
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.composites.uncertainty import with_std
from pyomo_mlfp.surrogates.converters.registry import as_surrogate
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.trees.tree import Split


def ensemble(
    models: Iterable[Any], weights: ArrayLike | None = None, *, std: bool = False
) -> Surrogate:
    """The weighted average `y = sum(w[i] * models[i](x)) / sum(w)` of any surrogates.

    Args:
        models: Anything that `as_surrogate` takes, all with the same inputs and outputs.
        weights: One for each model, none negative. By default they are equal.
        std: Add the weighted standard deviation of the models' predictions as further outputs,
            named `<output>_std`.

    Returns:
        A `Surrogate`. Its domain covers those of its members, if they all have one.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> from sklearn.linear_model import LinearRegression
        >>> lines = [LinearRegression().fit([[0], [1]], [0, slope]) for slope in (1, 3)]
        >>> mlfp.ensemble(lines, std=True).predict([1.0]).round(6)
        array([2., 1.])
    """
    if isinstance(models, str) or not isinstance(models, Iterable) or hasattr(models, "predict"):
        raise TypeError(f"ensemble takes a list of models, not a {type(models).__name__}.")
    members = [as_surrogate(model) for model in models]
    if not members:
        raise ValueError("An ensemble needs at least one model.")
    shares = np.ones(len(members)) if weights is None else np.array(weights, dtype=np.float64)
    if shares.shape != (len(members),) or not (shares.min() >= 0 and 0 < shares.sum() < np.inf):
        raise ValueError(
            f"Give {len(members)} finite weights, one for each model, none negative and not all "
            f"zero; not {weights!r}."
        )
    _require_same_categories(members)
    predictor = Ensemble(tuple(member.predictor for member in members), shares / shares.sum())
    combined = Surrogate(predictor, *_shared_names(members), _joint_domain(members))
    return with_std(combined) if std else combined


def tree(normal: ArrayLike, threshold: float, *, below: Any, above: Any) -> Surrogate:
    """A tree with models in its leaves: `below(x)` if `normal @ x <= threshold`, else `above(x)`.

    On a boundary, each output's gradient is the minimum-norm subgradient of the leaves that meet
    there, as in the paper's Algorithm S1.

    Args:
        normal: A coefficient for each input. Several may be other than zero: an oblique split.
        threshold: Where the split lies.
        below: Anything that `as_surrogate` takes; another `tree` to split again.
        above: Likewise, with the same inputs and outputs.

    Returns:
        A `Surrogate`. Its domain covers those of its leaves, if they all have one.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> from sklearn.linear_model import LinearRegression
        >>> down, up = (LinearRegression().fit([[0], [1]], [0, slope]) for slope in (-1, 1))
        >>> mlfp.tree([1], 0, below=down, above=up).predict([[-2.0], [3.0]]).round(6).ravel()
        array([2., 3.])
    """
    coefficients = np.array(normal, dtype=np.float64)
    if coefficients.ndim != 1 or not coefficients.any():
        raise ValueError(f"normal needs a coefficient for each input, not all zero: {normal!r}.")
    if not np.isfinite([*coefficients, threshold]).all():
        raise ValueError(f"The split must be finite, not {normal!r} and {threshold!r}.")
    sides = [as_surrogate(side, len(coefficients)) for side in (below, above)]
    _require_same_categories(sides)
    predictor = Split(coefficients, float(threshold), sides[0].predictor, sides[1].predictor)
    return Surrogate(predictor, *_shared_names(sides), _joint_domain(sides))


def _shared_names(
    parts: Sequence[Surrogate],
) -> tuple[tuple[str, ...] | None, tuple[str, ...] | None]:
    def shared(attribute: str) -> tuple[str, ...] | None:
        given = list(dict.fromkeys(filter(None, (getattr(part, attribute) for part in parts))))
        if len(given) > 1:
            raise ValueError(
                f"The models have different {attribute}: {given[0]} and {given[1]}. Fit them on "
                "the same columns in the same order, or, if only the names differ, rename them "
                f"with as_surrogate(model, {attribute}=...)."
            )
        return given[0] if given else None

    return shared("input_names"), shared("output_names")


def _require_same_categories(parts: Sequence[Surrogate]) -> None:
    """The parts get one number for a category, so it must stand for the same label in each."""
    known: dict[int, Labels] = {}
    for part in parts:
        for column, labels in categories_of(part.predictor).items():
            if known.setdefault(column, labels) != labels:
                raise ValueError(
                    f"The models have different categories for input {column}: {known[column]} and "
                    f"{labels}. Fit them on the same categories, in the same order."
                )


def _joint_domain(parts: Sequence[Surrogate]) -> Domain | None:
    domains = [part.domain for part in parts if part.domain is not None]
    if len(domains) < len(parts):
        return None
    return Domain.around(domains)
