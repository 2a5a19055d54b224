"""A surrogate behind Pyomo's grey-box interface."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxModel
from scipy.sparse import coo_matrix

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.guards import guard_plain_block
from pyomo_mlfp.modeling.starting_values import start_inputs, start_outputs
from pyomo_mlfp.surrogates.converters.registry import as_surrogate
from pyomo_mlfp.surrogates.predictor import Pass, Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate


def require_slopes(predictor: Predictor, name: str | None = None) -> None:
    """Raise if the model's derivatives would mislead a local solver, as constant leaves do."""
    obstacle = predictor.embedding_obstacle()
    if obstacle is not None:
        raise ValueError(obstacle if name is None else f"Block '{name}': {obstacle}")


class SurrogateGreyBox(ExternalGreyBoxModel):
    """A trained model as an `ExternalGreyBoxModel`, for a plain `ExternalGreyBoxBlock`.

    Inputs and outputs take the model's names, or else `0..n-1`. Several blocks may be given the
    same one: each after the first gets a copy, which shares the weights.

    Args:
        model: Anything that `as_surrogate` takes.
        n_inputs: The number of inputs, where the model does not tell.

    Examples:
        >>> import torch
        >>> grey_box = SurrogateGreyBox(torch.nn.Tanh(), n_inputs=1)
        >>> grey_box.set_input_values([0.5])
        >>> grey_box.evaluate_outputs().round(4).tolist()
        [0.4621]
    """

    def __init__(self, model: Any, n_inputs: int | None = None) -> None:
        self._surrogate = surrogate = as_surrogate(model, n_inputs)
        require_slopes(surrogate.predictor)
        self._input_names: list[Any] = list(surrogate.input_names or range(surrogate.n_inputs))
        self._output_names: list[Any] = list(surrogate.output_names or range(surrogate.n_outputs))
        self._has_block = False
        self._resize(1)

    @classmethod
    def batched(
        cls, surrogate: Surrogate, input_names: Sequence[Any], output_names: Sequence[Any]
    ) -> "SurrogateGreyBox":
        """One grey box for several instances; the names list one instance after another."""
        grey_box = cls(surrogate)
        grey_box._input_names = list(input_names)
        grey_box._output_names = list(output_names)
        grey_box._resize(len(input_names) // surrogate.n_inputs)
        return grey_box

    def _resize(self, instances: int) -> None:
        self._points = np.zeros((instances, self._surrogate.n_inputs))
        self._multipliers = np.zeros((instances, self._surrogate.n_outputs))
        self._work: Pass | None = None

    @property
    def surrogate(self) -> Surrogate:
        """The model that is evaluated."""
        return self._surrogate

    def input_names(self) -> list[Any]:
        return self._input_names

    def output_names(self) -> list[Any]:
        return self._output_names

    def finalize_block_construction(self, pyomo_block: Any) -> None:
        for name in self._surrogate.categories:
            raise ValueError(
                f"The input {name!r} is categorical, and a plain ExternalGreyBoxBlock would take "
                "it for continuous. Use a SurrogateBlock."
            )
        if self._has_block:
            # Pyomo's solver sets the inputs of all blocks before it evaluates any.
            pyomo_block._ex_model = copy.copy(self)
        self._has_block = True
        guard_plain_block(pyomo_block)
        points = start_inputs([list(pyomo_block.inputs.values())], self._surrogate)
        outputs = list(pyomo_block.outputs.values())
        start_outputs([outputs], points, self._surrogate, overwrite=False)

    def set_input_values(self, input_values: ArrayLike) -> None:
        points = np.array(input_values, dtype=np.float64).reshape(self._points.shape)
        if not np.array_equal(points, self._points):
            self._points, self._work = points, None

    def set_output_constraint_multipliers(self, output_con_multiplier_values: ArrayLike) -> None:
        multipliers = np.array(output_con_multiplier_values, dtype=np.float64)
        self._multipliers = multipliers.reshape(self._multipliers.shape)

    def evaluate_outputs(self) -> Array:
        return self._evaluated().outputs.flatten()

    def evaluate_jacobian_outputs(self) -> coo_matrix:
        jacobians = self._evaluated().jacobian
        count, n_outputs, n_inputs = jacobians.shape
        instances, rows, columns = np.indices(jacobians.shape).reshape(3, -1)
        entries = (instances * n_outputs + rows, instances * n_inputs + columns)
        return coo_matrix((jacobians.flatten(), entries), (count * n_outputs, count * n_inputs))

    def evaluate_hessian_outputs(self) -> coo_matrix:
        hessians = self._evaluated().hessian(self._multipliers)
        count, n_inputs, _ = hessians.shape
        rows, columns = np.tril_indices(n_inputs)
        offsets = n_inputs * np.arange(count)[:, None]
        entries = ((offsets + rows).ravel(), (offsets + columns).ravel())
        return coo_matrix((hessians[:, rows, columns].ravel(), entries), (count * n_inputs,) * 2)

    def _evaluated(self) -> Pass:
        if self._work is None:
            self._work = self._surrogate.predictor.at(self._points)
        return self._work

    def __getstate__(self) -> dict[str, Any]:
        # The shared work is only a cache, and may hold an autograd graph that cannot be copied.
        return {**self.__dict__, "_work": None}
