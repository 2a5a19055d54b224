"""An expensive function as a Pyomo component."""

from collections.abc import Callable
from typing import Any

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.block import SurrogateBlock


class _Shared:
    """Keeps `model.clone()` from copying a simulator, which may hold a licence or a connection."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function = function

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Shared":
        return self


class BlackBoxBlock(SurrogateBlock):
    """A `SurrogateBlock` that knows the true function, and may have no surrogate yet.

    Args:
        function: Takes a 1-D array in the order of `inputs`. Returns a number, a sequence, or a
            dict by output name. Raising or returning NaN is a failed run.
        inputs: As for `SurrogateBlock`.
        outputs: Names, or your own Vars.
        over: As for `SurrogateBlock`. Each instance costs a call of its own.

    Examples:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(range(2), bounds=(0, 1))
        >>> m.plant = BlackBoxBlock(lambda x: x[0] * x[1], inputs=m.x, outputs=["rate"])
        >>> m.gain = pyo.Objective(expr=m.plant.outputs["rate"], sense=pyo.maximize)
        >>> m.plant.output_names, m.plant.surrogate
        (('rate',), None)
    """

    is_black_box = True

    def __init__(
        self,
        function: Callable[[Array], Any],
        inputs: Any,
        outputs: Any,
        over: Any = None,
        **block_options: Any,
    ) -> None:
        if not callable(function):
            raise TypeError(
                f"A black box needs a function, not a {type(function).__name__}. "
                "For a trained model, use SurrogateBlock."
            )
        if outputs is None:
            raise ValueError("A black box needs outputs=: a list of names, or of your own Vars.")
        super().__init__(None, inputs, outputs, over, **block_options)
        self._shared = _Shared(function)
        # From adaptive sampling: each sampled Var, its value at the time, and its best value.
        self.best_sample: list[tuple[Any, float | None, float]] = []
        # From optimize: what it last loaded into the model, and what the model held before.
        self.last_answer: Any = None

    @property
    def function(self) -> Callable[[Array], Any]:
        """The true function."""
        return self._shared.function

    def set_surrogate(self, model: Any) -> None:
        """Swap the model in place, matching inputs and outputs by name.

        After adaptive sampling, the fit is accurate only near the best sample, so the inputs are
        moved there. They stay put if you have set or fixed one of them since the sampling.
        """
        super().set_surrogate(model)
        moves, self.best_sample = self.best_sample, []
        if moves and all(not var.fixed and var.value == then for var, then, _ in moves):
            for var, _, best in moves:
                var.set_value(best, skip_validation=True)
            self.set_starting_values()
