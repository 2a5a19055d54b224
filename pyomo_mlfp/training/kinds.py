"""The kinds of model that `fit` offers."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from pyomo_mlfp.training.ensemble import train_ensemble
from pyomo_mlfp.training.gaussian_process import train_gp
from pyomo_mlfp.training.network.train import train_network
from pyomo_mlfp.training.support_vectors import train_svr
from pyomo_mlfp.training.training_set import Trainer, TrainingSet
from pyomo_mlfp.training.tree import train_tree

Options = Mapping[str, Any]
_PILOT_WIDTH, _PILOT_ITERATIONS, _PILOT_KERNELS = 8, 50, 150


class Kind(NamedTuple):
    """A trainer, and the way to make a cheap one of its kind from the user's options."""

    train: Trainer
    pilot: Callable[[Options], Trainer]


def _pilot_network(options: Options) -> Trainer:
    hidden = () if _has_no_hidden_layer(options) else (_PILOT_WIDTH, _PILOT_WIDTH)
    activation = options.get("activation", "swish")
    return partial(train_network, hidden=hidden, activation=activation, max_iter=_PILOT_ITERATIONS)


def _pilot_gp(options: Options) -> Trainer:
    def train(data: TrainingSet) -> Any:
        few = slice(_PILOT_KERNELS)
        subset = TrainingSet(data.X[few], data.Y[few], data.weights[few], data.rng)
        return train_gp(subset, kernel=options.get("kernel"))

    return train


KINDS = {
    "mlp": Kind(train_network, _pilot_network),
    "gp": Kind(train_gp, _pilot_gp),
    "svr": Kind(
        train_svr, lambda options: partial(train_svr, **{"C": 30.0, **options, "max_points": 150})
    ),
    "tree": Kind(train_tree, lambda options: partial(train_tree, **{**options, "oblique": False})),
    "ensemble": Kind(train_ensemble, _pilot_network),
}


def kind_named(name: str, options: Options) -> Kind:
    """The kind, which must know all the `options`."""
    if not isinstance(name, str) or name not in KINDS:
        raise ValueError(f"There is no kind {name!r}. Choose one of {', '.join(map(repr, KINDS))}.")
    parameters = inspect.signature(KINDS[name].train).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for option in options:
        if option not in known:
            raise TypeError(
                f"fit has no option {option!r} for the kind {name!r}. "
                f"Its options are {', '.join(['seed', 'weights', 'transform', *known])}."
            )
    return KINDS[name]


def is_piecewise_linear(options: Options) -> bool:
    """Whether the options ask for a model that a MILP solver could take."""
    is_relu = options.get("activation") == "relu"
    return is_relu or options.get("degree") == 1 or _has_no_hidden_layer(options)


def _has_no_hidden_layer(options: Options) -> bool:
    hidden = options.get("hidden")
    return isinstance(hidden, tuple | list) and not hidden
