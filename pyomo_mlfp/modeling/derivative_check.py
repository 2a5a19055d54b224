"""A check of any grey box's derivatives against finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxModel

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.checked_functions import Function, SurrogateFunction, grey_box_functions
from pyomo_mlfp.modeling.expressions import value_of
from pyomo_mlfp.modeling.finite_differences import DifferenceErrors, compared
from pyomo_mlfp.modeling.grey_box import SurrogateGreyBox
from pyomo_mlfp.surrogates.converters.probe_points import typical_inputs
from pyomo_mlfp.surrogates.converters.registry import as_surrogate
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.surrogate import Surrogate

_MOST_LISTED = 10
_MOST_INSTANCES = 5
# Up to this many numbers, every row's Hessian is checked by itself, so that a fault is named.
_SEPARATE_HESSIANS = 200_000


@dataclass(frozen=True, repr=False)
class DerivativeCheck:
    """What `check_derivatives` found. True if it passed; print it to see the problems.

    Attributes:
        jacobian_error: The largest relative error of a first derivative.
        hessian_error: Likewise of a second derivative; None if the model gives none.
        problems: A sentence for each of the worst entries, and for any other fault.

    Examples:
        >>> import torch
        >>> check = check_derivatives(torch.nn.Tanh(), at=[0.3])
        >>> bool(check), check.jacobian_error < 1e-4, check.problems
        (True, True, ())
    """

    jacobian_error: float
    hessian_error: float | None
    problems: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        second = "not given" if self.hessian_error is None else f"{self.hessian_error:.1e}"
        summary = (
            f"DerivativeCheck({'passed' if self.passed else 'FAILED'}: "
            f"Jacobian error {self.jacobian_error:.1e}, Hessian error {second})"
        )
        return "\n  ".join([summary, *self.problems])


def check_derivatives(
    model: Any, at: ArrayLike | None = None, *, tolerance: float = 1e-4
) -> DerivativeCheck:
    """Compare a model's Jacobian and Hessian with finite differences.

    Of a grey box it checks the outputs, the equality constraints and the objective, and also that
    the Hessian is a lower triangle and that no sparsity pattern changes. On a kink, a right
    derivative can fail. No Pyomo variable is changed.

    Args:
        model: Any `ExternalGreyBoxModel`, a block that holds one, a `SurrogateBlock`, or anything
            that `as_surrogate` takes.
        at: A point `(n_in,)` or several `(k, n_in)`. By default a block's present inputs, a
            surrogate's training domain, or else numbers near 1.
        tolerance: The relative error allowed in each entry.

    Examples:
        >>> import torch
        >>> check_derivatives(torch.nn.Tanh(), at=[0.3, -1.0]).passed
        True
    """
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance is a relative error between 0 and 1, not {tolerance!r}.")
    given = None if at is None else np.atleast_2d(np.array(at, dtype=np.float64))
    functions, points, domain = _what_to_check(model, given)
    width = len(functions[0].inputs)
    if points.ndim != 2 or points.shape[1] != width or not points.size:
        raise ValueError(f"The model takes {width} inputs, but `at` has shape {points.shape}.")
    if not np.isfinite(points).all():
        raise ValueError("Some inputs have no finite value. Set them, or give a point as `at`.")
    findings = _Findings(tolerance)
    for x in points:
        for function in functions:
            findings.check(function, x, _sizes(x, domain))
    return findings.summary(sorted({fault for f in functions for fault in f.faults}))


def _what_to_check(model: Any, given: Array | None) -> tuple[list[Function], Array, Domain | None]:
    """The functions to check, where, and the domain that shows the size of each input."""
    if isinstance(model, SurrogateBlock):
        if given is None:
            rows = model.input_expressions
            given = _values(rows[:: -(-len(rows) // _MOST_INSTANCES)])
        return _what_to_check(model.required_surrogate(), given)
    if hasattr(model, "get_external_model"):
        if model.get_external_model() is None:
            raise ValueError(f"The block '{model.name}' holds no model. Call set_external_model.")
        points = _values([list(model.inputs.values())]) if given is None else given
        return _what_to_check(model.get_external_model(), points)
    if not isinstance(model, ExternalGreyBoxModel):
        surrogate = as_surrogate(model, None if given is None else given.shape[-1])
        points = _default_points(surrogate) if given is None else given
        return [SurrogateFunction(surrogate)], points, surrogate.domain

    functions = grey_box_functions(model)
    if not functions:
        raise ValueError("The grey box has no outputs, equality constraints or objective to check.")
    if isinstance(model, SurrogateGreyBox) and model.n_inputs() == model.surrogate.n_inputs:
        points = _default_points(model.surrogate) if given is None else given
        return functions, points, model.surrogate.domain
    return functions, _near_one(model.n_inputs()) if given is None else given, None


def _values(rows: list[list[Any]]) -> Array:
    return np.array([[value_of(item) for item in row] for row in rows])


def _near_one(width: int) -> Array:
    return np.random.default_rng(0).uniform(0.6, 0.95, (1, width))


def _default_points(surrogate: Surrogate) -> Array:
    rng, domain = np.random.default_rng(0), surrogate.domain
    if domain is not None:
        return rng.uniform(domain.lower, domain.upper, (2, surrogate.n_inputs))
    typical = typical_inputs(surrogate.predictor, 4, rng)[2:]
    return np.where(np.isnan(typical), _near_one(surrogate.n_inputs), typical)


def _sizes(x: Array, domain: Domain | None) -> Array:
    # An input near zero may be a small quantity, or just pass through zero: the steps cover both.
    sizes = np.where(x == 0, 1.0, np.maximum(np.abs(x), 1e-3))
    if domain is None:
        return sizes
    return np.where(domain.upper > domain.lower, domain.upper - domain.lower, sizes)


class _Findings:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._worst: dict[int, float] = {}
        # By order of derivative, a sentence for each wrong entry.
        self._wrong: dict[int, dict[str, str]] = {1: {}, 2: {}}

    def check(self, function: Function, x: Array, sizes: Array) -> None:
        values = function.values(x)
        if not np.isfinite(values).all():
            raise ValueError(f"The model is not finite at {x}. Give another point as `at`.")
        jacobian = function.jacobian(x)
        comparison = compared(function.values, jacobian, x, sizes, self._tolerance)
        rows = [f"The derivative of {label} in" for label in function.labels]
        self._record(1, jacobian, comparison, rows, function.inputs)

        weights, names = _weightings(function, jacobian * sizes)
        hessians = [function.hessian(x, row) for row in weights]
        if any(hessian is None for hessian in hessians):
            return

        def gradients(point: Array) -> Array:
            return (weights @ function.jacobian(point)).ravel()

        claimed = np.array(hessians).reshape(-1, len(x))
        magnitudes = np.outer(np.abs(weights) @ np.abs(values), 1 / sizes).ravel()
        comparison = compared(gradients, claimed, x, sizes, self._tolerance, magnitudes)
        rows = [
            f"The second derivative of {name} in input {first!r} and"
            for name in names
            for first in function.inputs
        ]
        self._record(2, claimed, comparison, rows, function.inputs)

    def _record(
        self,
        order: int,
        claimed: Array,
        found: DifferenceErrors,
        rows: list[str],
        inputs: Sequence[Any],
    ) -> None:
        self._worst[order] = max(self._worst.get(order, 0.0), float(found.errors.max()))
        # Among equal errors, a single row comes before the weighted sum.
        for flat in np.argsort(-found.errors.round(6), axis=None, kind="stable")[:_MOST_LISTED]:
            row, column = divmod(int(flat), len(inputs))
            if found.errors[row, column] > self._tolerance:
                self._wrong[order][f"{rows[row]} input {inputs[column]!r}"] = (
                    f"is {claimed[row, column]:.8g}, but finite differences give "
                    f"{found.estimates[row, column]:.8g}."
                )

    def summary(self, faults: list[str]) -> DerivativeCheck:
        # A wrong Jacobian also spoils the Hessian's reference, so it is listed first.
        wrong = [" ".join(parts) for parts in (self._wrong[1] | self._wrong[2]).items()]
        problems = (*faults, *wrong[:_MOST_LISTED])
        return DerivativeCheck(self._worst[1], self._worst.get(2), problems)


def _weightings(function: Function, sensitivities: Array) -> tuple[Array, list[str]]:
    """Multipliers for each row alone, and for a mix in which all rows have a similar size."""
    count, width = sensitivities.shape
    sizes = np.nan_to_num(np.abs(sensitivities), posinf=0).max(axis=1)
    mix = np.random.default_rng(0).uniform(0.3, 0.9, count) * (-1.0) ** np.arange(1, count + 1)
    mix /= np.where(sizes > 0, sizes, 1.0)
    if count * width * max(count, width) > _SEPARATE_HESSIANS:
        return mix[None], ["a weighted sum"]
    return np.vstack([np.eye(count), mix]), [*function.labels, "a weighted sum"]
