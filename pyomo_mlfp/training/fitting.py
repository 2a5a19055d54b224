"""Fit a surrogate to a data set."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.ensemble import train_ensemble
from pyomo_mlfp.training.gaussian_process import train_gp
from pyomo_mlfp.training.holdout import held_out_folds, output_errors
from pyomo_mlfp.training.network.train import train_network
from pyomo_mlfp.training.scaling import ColumnScales, in_user_units
from pyomo_mlfp.training.support_vectors import train_svr
from pyomo_mlfp.training.training_set import Trainer, TrainingSet
from pyomo_mlfp.training.tree import train_tree

KINDS: dict[str, Trainer] = {
    "mlp": train_network,
    "gp": train_gp,
    "svr": train_svr,
    "tree": train_tree,
    "ensemble": train_ensemble,
}


def fit(
    data: Dataset,
    kind: str = "mlp",
    *,
    seed: int | None = 0,
    weights: ArrayLike | None = None,
    **options: Any,
) -> Surrogate:
    """Fit a surrogate to the successful runs of `data`, in their own units.

    The errors come from a first fit that leaves some runs out (15%, or several folds of a small
    data set). The surrogate is then fitted to all runs, so none is wasted.

    Args:
        data: The runs. Inputs and outputs are scaled for you.
        kind: `"mlp"` (a Swish network), `"gp"`, `"svr"`, `"tree"` or `"ensemble"`.
        seed: The same seed gives the same surrogate; None gives a new one each time.
        weights: A positive factor on each run's squared error, of shape `(k,)`, or `(k, n_out)`
            for one per output. The reported errors are not weighted.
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
    train = _trainer(kind, options)
    _require_runs(data)
    rng = np.random.default_rng(seed)
    inputs, outputs = ColumnScales.of(data.X), ColumnScales.of(data.Y)
    X, Y = inputs.apply(data.X), outputs.apply(data.Y)
    factors = _checked_weights(weights, Y.shape)

    folds = held_out_folds(data.X, rng)
    misses = []
    for fold in folds:
        kept = np.delete(np.arange(len(X)), fold)
        partial = train(TrainingSet(X[kept], Y[kept], factors[kept], rng), **options)
        misses.append(partial.predict(X[fold]) - Y[fold])
    final = train(TrainingSet(X, Y, factors, rng, previous=partial), **options)

    return Surrogate(
        in_user_units(final, inputs, outputs),
        data.input_names,
        data.output_names,
        Domain.from_points(data.X),
        output_errors(np.concatenate(misses), Y[np.concatenate(folds)], outputs.spread),
    )


def _trainer(kind: str, options: dict[str, Any]) -> Trainer:
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"There is no kind {kind!r}. Choose one of {', '.join(map(repr, KINDS))}.")
    parameters = inspect.signature(KINDS[kind]).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for name in options:
        if name not in known:
            raise TypeError(
                f"fit has no option {name!r} for the kind {kind!r}. "
                f"Its options are {', '.join(['seed', 'weights', *known])}."
            )
    return KINDS[kind]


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
