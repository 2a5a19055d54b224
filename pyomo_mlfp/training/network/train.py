"""Train a dense network, by Levenberg-Marquardt where its size allows and by L-BFGS beyond."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._progress import progress_bar
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.training.network.architecture import Architecture
from pyomo_mlfp.training.network.effort import Effort, default_hidden, output_groups
from pyomo_mlfp.training.network.lbfgs import lbfgs
from pyomo_mlfp.training.network.loss import Loss
from pyomo_mlfp.training.network.marquardt import TrainingState, marquardt, resumed
from pyomo_mlfp.training.network.side_by_side import joined, separated
from pyomo_mlfp.training.training_set import TrainingSet

_ACTIVATIONS = ("swish", "tanh", "sigmoid", "softplus", "gelu", "mish", "elu", "relu")


def train_network(
    data: TrainingSet,
    *,
    hidden: int | Sequence[int] | None = None,
    activation: str = "swish",
    max_iter: int | None = None,
) -> Network:
    """One network with the `hidden` widths, or by default a small one per output, side by side."""
    _check_options(activation, max_iter)
    (n_rows, n_inputs), n_outputs = data.X.shape, data.Y.shape[1]
    if hidden is None:
        groups = output_groups(n_outputs)
        widths: tuple[int, ...] = default_hidden(n_rows, n_inputs, n_outputs)
    else:
        groups, widths = [slice(0, n_outputs)], _checked_widths(hidden)
    starts: Sequence[Network | None] = [None] * len(groups)
    if isinstance(data.previous, Network):
        starts = separated(data.previous, groups)
        widths = tuple(len(bias) // len(groups) for bias in data.previous.biases[:-1])

    members = []
    with progress_bar(100 * len(groups), "Training", "%") as bar:
        for group, start in zip(groups, starts, strict=True):
            Y = data.Y[:, group]
            architecture = Architecture((n_inputs, *widths, Y.shape[1]), activation)
            loss = Loss(architecture, data.X, Y, np.sqrt(data.weights[:, group]))
            effort = Effort(architecture, n_rows, len(groups), max_iter)
            members.append(architecture.network(_parameters(loss, effort, start, data.rng, bar)))
    return joined(members)


def _parameters(
    loss: Loss, effort: Effort, start: Network | None, rng: np.random.Generator, bar: Any
) -> Array:
    if not loss.Y.any():
        return np.zeros(loss.architecture.n_parameters)
    if not effort.suits_marquardt:
        iterations = effort.lbfgs_iterations
        return lbfgs(
            loss, loss.architecture.initial(rng), iterations, rng, _advance(bar, iterations)
        )

    # A network fitted to a constant output has zero weights and a zero gradient: start afresh.
    resuming = start is not None and start.weights[-1].any()
    if start is not None and resuming:
        state = resumed(loss, loss.architecture.parameters_of(start))
    else:
        state = TrainingState(loss.architecture.initial(rng))
    stages = effort.marquardt_stages(bool(resuming))
    advance = _advance(bar, sum(stage.iterations for stage in stages))
    for stage in stages:
        rows = np.sort(rng.permutation(len(loss.X))[: stage.n_rows])
        state = marquardt(loss.on(rows), state, stage.iterations, advance)
    return state.parameters


def _advance(bar: Any, iterations: int) -> Callable[[], object]:
    """A function that advances the progress bar by 100 in total, over `iterations` calls."""
    steps = iter(np.diff(np.arange(iterations + 1) * 100 // iterations).tolist())
    return lambda: bar.update(next(steps, 0))


def _check_options(activation: str, max_iter: int | None) -> None:
    if activation not in _ACTIVATIONS:
        raise ValueError(
            f"A network cannot be trained with the activation {activation!r}. "
            f"Choose one of {', '.join(map(repr, _ACTIVATIONS))}."
        )
    if max_iter is not None and not _is_count(max_iter):
        raise ValueError(f"max_iter is {max_iter!r}. Give a whole number, at least 1.")


def _checked_widths(hidden: int | Sequence[int]) -> tuple[int, ...]:
    widths = tuple(hidden) if isinstance(hidden, Iterable) else (hidden,)
    if not all(map(_is_count, widths)):
        raise ValueError(
            f"hidden is {hidden!r}. Give the width of each hidden layer, such as (32, 32)."
        )
    return tuple(map(int, widths))


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1
