"""Fit a surrogate to a data set."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp._progress import progress_bar
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.transforms.affine import Selection
from pyomo_mlfp.training.cross_validation import held_out_folds, output_errors
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.kinds import is_piecewise_linear, kind_named
from pyomo_mlfp.training.power_search import with_best_powers
from pyomo_mlfp.training.regression import Regression
from pyomo_mlfp.training.training_set import Trainer


def fit(
    data: Dataset,
    kind: str = "mlp",
    *,
    seed: int | None = 0,
    weights: ArrayLike | None = None,
    transform: bool | None = None,
    **options: Any,
) -> Surrogate:
    """Fit a surrogate to the successful runs of `data`, in their own units.

    The errors come from five-fold cross-validation (fewer folds beyond 1,000 points). The surrogate
    is then fitted to all runs, so none is wasted.

    Args:
        data: The runs. Inputs and outputs are scaled for you.
        kind: `"mlp"` (a Swish network), `"gp"`, `"svr"`, `"tree"` or `"ensemble"`.
        seed: The same seed gives the same surrogate; None gives a new one each time.
        weights: A positive factor on each run's squared error, of shape `(k,)`, or `(k, n_out)`
            for one per output. The reported errors are not weighted.
        transform: Whether to train on a logarithm or a power of the inputs and outputs, where that
            lowers the held-out error. By default yes, unless the options ask for a piecewise
            linear model. The surrogate takes and gives the user's units either way.
        **options: The kind's own. For `"mlp"`: `hidden` (the widths of the hidden layers),
            `activation` and `max_iter`. For `"ensemble"`: those, and `members`. For `"gp"`:
            `kernel` and `max_points`. For `"svr"`: `C`, `gamma`, `epsilon` and `max_points`. For
            `"tree"`: `depth`, `degree` and `oblique`.

    Returns:
        A `Surrogate` with the data's names, its training `domain`, and the held-out `errors` of
        each output.

    Example:
        >>> x = np.linspace(0, 3, 25)
        >>> surrogate = fit(Dataset(x, np.sin(x)), "gp")
        >>> round(surrogate.predict([np.pi / 2]).item(), 3)
        1.0
    """
    trainers = kind_named(kind, options)
    _require_runs(data)
    if not isinstance(transform, bool | np.bool_ | None):
        raise TypeError(f"transform is True, False or None, not {transform!r}: fit chooses which.")
    rng = np.random.default_rng(seed)
    plain = Regression.untransformed(data.X, data.Y, _checked_weights(weights, data.Y.shape))
    folds = held_out_folds(data.X, rng)
    groups = [(np.arange(data.Y.shape[1]), plain)]
    if transform or (transform is None and not is_piecewise_linear(options)):
        # `hidden` asks for one network for all outputs.
        one_group = options.get("hidden") is not None
        groups = with_best_powers(plain, trainers.pilot(options), rng, one_group=one_group)

    train = partial(trainers.train, **options)
    models, predictions = zip(
        *(_cross_validated(regression, train, folds, rng) for _, regression in groups), strict=True
    )
    order = np.argsort(np.concatenate([columns for columns, _ in groups]))
    held_out = np.concatenate(folds)
    return Surrogate(
        models[0] if len(models) == 1 else compose(Stack(models), Selection(order, len(order))),
        data.input_names,
        data.output_names,
        Domain.from_points(data.X),
        output_errors(data.X[held_out], data.Y[held_out], np.hstack(predictions)[:, order]),
    )


def _cross_validated(
    regression: Regression, train: Trainer, folds: list[Indices], rng: np.random.Generator
) -> tuple[Predictor, Array]:
    """The model of all rows, and each fold's outputs as a model of the other rows predicts them."""
    rows, predictions = np.arange(len(regression.X)), []
    with progress_bar(len(folds) + 1, "Cross-validation", "fit") as bar:
        for fold in folds:
            # Each fit starts afresh: the previous one has seen this fold.
            model = regression.trained(train, np.delete(rows, fold), rng)
            predictions.append(regression.in_user_units(model).predict(regression.X[fold]))
            bar.update()
        model = regression.trained(train, rows, rng, previous=model)
    return regression.in_user_units(model), np.concatenate(predictions)


def _require_runs(data: Dataset) -> None:
    if not isinstance(data, Dataset):
        raise TypeError(
            f"fit takes a Dataset, not a {type(data).__name__}. Make one with Dataset(X, Y), "
            "Dataset.from_frame or Dataset.from_csv."
        )
    if len(data) == 0 or np.all(data.X[0] == data.X):
        raise ValueError(
            f"fit needs successful runs at two different points at least, but the data hold "
            f"{len(data)} successful and {len(data.failed)} failed runs"
            f"{', all successful ones at one point' if len(data) > 1 else ''}. Sample more."
        )


def _checked_weights(weights: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    if weights is None:
        return np.ones(shape)
    factors = np.asarray(weights, dtype=np.float64)
    if factors.shape not in (shape[:1], shape):
        raise ValueError(
            f"The weights have shape {factors.shape}, but the data hold {shape[0]} successful "
            f"runs. Give one weight per row of data.X: shape {shape[:1]}, or {shape}."
        )
    if not np.all(np.isfinite(factors) & (factors > 0)):
        raise ValueError(
            "The weights must be finite and positive. To ignore a run, leave it out of the data."
        )
    factors = np.broadcast_to(factors.reshape(shape[0], -1), shape)
    factors = factors / factors.max(axis=0)
    return factors / factors.mean(axis=0)
