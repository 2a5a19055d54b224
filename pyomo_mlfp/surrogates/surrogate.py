"""The user's view of a trained model."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, as_numbers, categories_of, with_levels
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as
from pyomo_mlfp.surrogates.storage.file import read_file, write_file

# The most names that a summary lists.
_SHOWN = 15


@stored_as("output_error")
@dataclass(frozen=True)
class OutputError:
    """How far one output's predictions lie from values that the model was not fitted to.

    `worst_inputs` holds the inputs of the runs with the largest errors, the largest first.
    """

    rmse: float
    max_error: float
    r2: float
    worst_inputs: tuple[tuple[float, ...], ...] = field(default=(), repr=False)


class Evaluation:
    """A surrogate at one point or a batch. Each part is computed on demand, from shared work."""

    def __init__(self, work: Pass, batch: int | None, n_outputs: int) -> None:
        self._work = work
        self._batch = batch
        self._n_outputs = n_outputs

    @property
    def outputs(self) -> Array:
        """Shape `(n_out,)`, or `(k, n_out)` for a batch."""
        return self._shaped(self._work.outputs)

    @property
    def jacobian(self) -> Array:
        """Shape `(n_out, n_in)`, or `(k, n_out, n_in)` for a batch."""
        return self._shaped(self._work.jacobian)

    def hessian(self, weights: ArrayLike) -> Array:
        """The sum of the outputs' Hessians, each times its weight.

        Shape `(n_in, n_in)`, or `(k, n_in, n_in)` for a batch. A batch takes one row of weights
        for all its points, or a row for each.
        """
        rows = np.asarray(weights, dtype=np.float64)
        shape = (1 if self._batch is None else self._batch, self._n_outputs)
        if rows.shape == shape[1:]:
            rows = rows[None] if shape[0] == 1 else np.tile(rows, (shape[0], 1))
        elif rows.shape != shape:
            raise ValueError(
                f"The weights have shape {rows.shape}, but the surrogate has {shape[1]} outputs. "
                f"Give one weight per output: shape {shape[1:]}, or {shape}."
            )
        return self._shaped(self._work.hessian(rows))

    def _shaped(self, values: Array) -> Array:
        # A copy, since later derivatives reuse the original.
        return (values[0] if self._batch is None else values).copy()

    def __repr__(self) -> str:
        points = "one point" if self._batch is None else f"{self._batch} points"
        return f"Evaluation({self._n_outputs} outputs at {points})"


@stored_as("surrogate")
@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """A trained model with exact derivatives: immutable, float64, in the user's units.

    Get one from `as_surrogate`, `fit` or `load`.

    Attributes:
        input_names: The inputs' names, or None.
        output_names: The outputs' names, or None.
        domain: The region of the training inputs, or None where it is not known.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> from sklearn.linear_model import LinearRegression
        >>> line = mlfp.as_surrogate(LinearRegression().fit([[0], [1]], [1, 3]))
        >>> line.predict([2.0]).round(6), line.at([2.0]).jacobian.round(6)
        (array([5.]), array([[2.]]))
    """

    # The model on unchecked arrays, for the package's own use.
    predictor: Predictor
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] | None = None
    domain: Domain | None = None
    _errors: tuple[OutputError, ...] | None = None
    _smoothing_errors: tuple[OutputError, ...] | None = None

    def __post_init__(self) -> None:
        _check_names(self.input_names, self.n_inputs, "input")
        _check_names(self.output_names, self.n_outputs, "output")
        if self.domain is not None and self.domain.lower.shape != (self.n_inputs,):
            raise ValueError(
                f"The surrogate has {self.n_inputs} inputs, but the domain has "
                f"{self.domain.lower.size}. Give the domain of its own training inputs."
            )

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.predictor.n_inputs

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.predictor.n_outputs

    @property
    def errors(self) -> dict[str | int, OutputError]:
        """The held-out error of each output, by name. Empty where it is not known."""
        return self._by_output(self._errors)

    @property
    def smoothing_errors(self) -> dict[str | int, OutputError]:
        """How far each output of smoothed trees lies from the original's. Empty otherwise."""
        return self._by_output(self._smoothing_errors)

    @cached_property
    def categories(self) -> dict[str | int, Labels]:
        """The categories of each categorical input, by name. Empty ones admit any whole number."""
        names = self.input_names or range(self.n_inputs)
        return {names[i]: labels for i, labels in sorted(categories_of(self.predictor).items())}

    def predict(self, X: ArrayLike) -> Array:
        """The outputs: `(n_in,) -> (n_out,)`, or `(k, n_in) -> (k, n_out)`.

        A data frame, a series or a dict that holds all the `input_names` is read by name.
        """
        points = self._checked(X)
        if points.ndim == 1:
            return self.predictor.predict(points[None])[0]
        return self.predictor.predict(points) if len(points) else np.zeros((0, self.n_outputs))

    def at(self, X: ArrayLike) -> Evaluation:
        """The outputs and their derivatives at a point `(n_in,)` or a batch `(k, n_in)`."""
        points = self._checked(X)
        if points.ndim == 1:
            return Evaluation(self.predictor.at(points[None]), None, self.n_outputs)
        if not len(points):
            raise ValueError("X has no rows. Give at least one point.")
        return Evaluation(self.predictor.at(points), len(points), self.n_outputs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load` reads back, with the same predictions bit for bit.

        An existing file is replaced only once the new one is complete.

        Raises:
            TypeError: If the surrogate runs Python code, as a module without a closed form does.
        """
        write_file(self, path)

    def __repr__(self) -> str:
        lines = [
            f"Surrogate: {self.predictor.description}",
            f"  inputs:  {_listed(self.input_names, self.n_inputs)}",
            f"  outputs: {_listed(self.output_names, self.n_outputs)}",
            *_error_table("held-out error", self.errors, self.input_names),
            *_error_table("smoothing error", self.smoothing_errors, self.input_names),
        ]
        return "\n".join(lines)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Surrogate":
        return self

    def _by_output(self, errors: tuple[OutputError, ...] | None) -> dict[str | int, OutputError]:
        return dict(zip(self.output_names or range(self.n_outputs), errors or (), strict=False))

    def _checked(self, X: Any) -> Array:
        points = as_points(X, self)
        if points.ndim not in (1, 2) or points.shape[-1] != self.n_inputs:
            raise ValueError(
                f"The surrogate takes {self.n_inputs} inputs, but X has shape {points.shape}. "
                f"Give one point of shape ({self.n_inputs},) or a batch (k, {self.n_inputs})."
            )
        return points


def load(path: str | os.PathLike[str]) -> Surrogate:
    """Read a file that `Surrogate.save` wrote. No code in it is run, and no other file is read.

    Raises:
        ValueError: If the file is of another kind, truncated, damaged, too large, or from a newer
            version of this package.

    Examples:
        >>> import tempfile
        >>> import pyomo_mlfp as mlfp
        >>> from sklearn.linear_model import LinearRegression
        >>> line = mlfp.as_surrogate(LinearRegression().fit([[0], [1]], [1, 3]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     line.save(f"{folder}/line.mlfp")
        ...     mlfp.load(f"{folder}/line.mlfp").predict([2.0]).round(6)
        array([5.])
    """
    return read_file(path, Surrogate)


def with_errors(
    surrogate: Surrogate,
    held_out: Sequence[OutputError] = (),
    smoothing: Sequence[OutputError] = (),
) -> Surrogate:
    """The surrogate with these `errors` and `smoothing_errors` in place of its own."""
    return replace(
        surrogate, _errors=tuple(held_out) or None, _smoothing_errors=tuple(smoothing) or None
    )


def as_points(table: Any, surrogate: Surrogate, *, may_lack_values: bool = False) -> Array:
    """A copy of the user's table as numbers, with each category replaced by its level."""
    names = surrogate.input_names
    if not surrogate.categories:
        return as_numbers(in_named_order(table, names))
    if isinstance(table, Mapping):
        table = {name: np.asarray(values, dtype=object) for name, values in table.items()}
    cells = np.array(in_named_order(table, names), dtype=object)
    if cells.shape[-1:] != (surrogate.n_inputs,):
        return np.zeros(cells.shape)
    return with_levels(cells, categories_of(surrogate.predictor), names, may_lack_values)


def in_named_order(table: Any, names: tuple[str, ...] | None) -> Any:
    """The columns `names` of a data frame, series or dict that has them all; else `table`."""
    if hasattr(table, "requires_grad"):
        return table.detach().cpu()
    labels = getattr(table, "columns", None)
    if labels is None and hasattr(table, "keys"):
        labels = table.keys()
    if labels is None:
        return table
    labels, is_dict = list(labels), isinstance(table, Mapping)
    spelled = as_spelled(labels, names or ())
    if names and set(names) <= set(spelled):
        keys = [labels[spelled.index(name)] for name in names]
        if is_dict:
            return np.stack(np.broadcast_arrays(*(table[key] for key in keys)), axis=-1)
        return table[keys]
    if is_dict or displaced(spelled, names or ()):
        raise ValueError(
            f"The values are labelled {labels}, but the model's inputs are "
            f"{list(names) if names else 'unnamed'}. Use its names, or give an array in its order."
        )
    return table


def as_spelled(labels: Sequence[Any], known: Sequence[str]) -> list[Any]:
    """The labels as the `known` names spell them. LightGBM turns spaces into underscores."""
    unmatched = set(known) - set(labels)
    spellings = (str(label).replace(" ", "_") for label in labels)
    return [
        spelling if spelling in unmatched and isinstance(label, str) else label
        for label, spelling in zip(labels, spellings, strict=True)
    ]


def displaced(names: Sequence[Any], known: Sequence[str]) -> bool:
    """Whether one of the `known` names stands at another position among `names`."""
    places = {name: place for place, name in enumerate(known)}
    return any(places.get(name, place) != place for place, name in enumerate(names))


def _check_names(names: tuple[str, ...] | None, count: int, role: str) -> None:
    if names is None:
        return
    if len(names) != count:
        raise ValueError(
            f"The model has {count} {role}s, but {len(names)} {role} names were given. "
            f"Give one name per {role}."
        )
    if len(set(names)) < count:
        repeated = Counter(names).most_common(1)[0][0]
        raise ValueError(f"The {role} name {repeated!r} appears twice. Give each its own name.")


def _listed(names: tuple[str, ...] | None, count: int) -> str:
    if names is None:
        return str(count)
    return ", ".join(names[:_SHOWN]) + (f", ... ({count} in all)" if count > _SHOWN else "")


def _error_table(
    title: str, errors: dict[str | int, OutputError], inputs: tuple[str, ...] | None
) -> list[str]:
    if not errors:
        return []
    shown = list(errors.items())[:_SHOWN]
    width = max(len(title), *(len(str(name)) + 2 for name, _ in shown))
    lines = [f"  {title:<{width}} {'rmse':>10} {'max':>10} {'r2':>10}"]
    lines[0] += "  largest at" if shown[0][1].worst_inputs else ""
    for name, error in shown:
        figures = f"{error.rmse:>10.3g} {error.max_error:>10.3g} {error.r2:>10.6g}"
        for point in error.worst_inputs[:1]:
            pairs = zip(inputs or (f"x{i}" for i in range(len(point))), point, strict=True)
            figures += "  " + _listed(tuple(f"{n}={value:.4g}" for n, value in pairs), len(point))
        lines.append(f"    {name!s:<{width - 2}} {figures}")
    if len(errors) > _SHOWN:
        lines.append(f"    ... and {len(errors) - _SHOWN} more")
    return lines
