"""A trained model as a Pyomo component."""

from collections.abc import Iterator, MappingView, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ScalarExternalGreyBoxBlock,
)
from pyomo.core import Block, Set

from pyomo_mlfp.modeling import trust
from pyomo_mlfp.modeling.categorical import free_categories
from pyomo_mlfp.modeling.grey_box import SurrogateGreyBox
from pyomo_mlfp.modeling.guards import refuse_outer_approximation
from pyomo_mlfp.modeling.instances import Instances, in_rows, read_instances
from pyomo_mlfp.modeling.matching import Binding, matched, warn_if_displaced, warn_if_order_is_lost
from pyomo_mlfp.modeling.output_reference import refer_to_outputs
from pyomo_mlfp.modeling.own_variables import declare_inputs, declare_outputs
from pyomo_mlfp.modeling.relation import Relation
from pyomo_mlfp.modeling.starting_values import Guesses, start_inputs, start_outputs
from pyomo_mlfp.surrogates.converters.registry import as_surrogate
from pyomo_mlfp.surrogates.surrogate import Surrogate

_REWRITTEN = "rewritten or deactivated in part, as by core.scale_model"


@dataclass
class _Arguments:
    """The constructor's arguments. A Var set directly as an attribute would join the block."""

    model: Any
    inputs: Any
    outputs: Any
    over: Any


def _copyable(argument: Any) -> Any:
    """A list for a generator or a dict's view, which `model.clone()` could not copy."""
    is_lazy = isinstance(argument, Iterator | MappingView)
    return list(argument) if is_lazy else argument


class SurrogateBlock(ScalarExternalGreyBoxBlock):
    """The relation `outputs = model(inputs)`, as a grey box: no neuron becomes a variable.

    Free input variables without a value are started inside their bounds, and the outputs at the
    prediction.

    Args:
        model: Anything that `as_surrogate` takes.
        inputs: An indexed Var, or a list or a dict by name of Vars, Params, expressions and
            numbers. With `over`, a rule `(model, index) -> list`.
        outputs: Names, or your own Vars as an indexed Var, a list or a dict by name. Names that
            the model knows choose among its outputs. By default the model's output names, else
            `0..n-1`. With `over`, Vars are indexed by that set, or come from a rule.
        over: A set with one instance of the model for each member, all evaluated in one batch.

    Attributes:
        outputs: The output variables: `outputs[name]`, or `outputs[index, name]` with `over`.

    Examples:
        >>> import pyomo.environ as pyo, torch
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-2, 2))
        >>> m.net = SurrogateBlock(torch.nn.Tanh(), inputs=[m.x], outputs=["y"])
        >>> m.miss = pyo.Objective(expr=(m.net.outputs["y"] - 0.5) ** 2)
        >>> results = pyo.SolverFactory("mlfp").solve(m)
        >>> round(m.x.value, 4)
        0.5493
    """

    is_black_box = False

    def __init__(
        self, model: Any, inputs: Any, outputs: Any = None, over: Any = None, **block_options: Any
    ) -> None:
        super().__init__(ctype=Block, **block_options)
        # Whether mlfp.full_space has replaced the surrogate by algebra.
        self.is_written_out = False
        self._arguments = _Arguments(model, *map(_copyable, (inputs, outputs, over)))
        self._surrogate: Surrogate | None = None
        # The names of the last model's inputs and outputs, in its own order.
        self._model_names: tuple[Any, Any] = (None, None)
        # The input Vars that had no value, each with the one that it was given here.
        self.guessed_values: Guesses = []
        # Filled in by mlfp.full_space.
        self.written_ranges: list[tuple[Any, float, float]] = []
        self._ex_model: SurrogateGreyBox | None = None

    @property
    def surrogate(self) -> Surrogate | None:
        """The model, with its inputs and outputs in the block's order."""
        return self._surrogate

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of one instance's inputs."""
        return self._names[0]

    @property
    def output_names(self) -> tuple[Any, ...]:
        """The names of one instance's outputs."""
        return self._names[1]

    @property
    def input_expressions(self) -> list[list[Any]]:
        """For each instance, the Vars, Params, expressions and numbers that are its inputs."""
        self.follow_index_set()
        return in_rows(self._relation.given_inputs(self), len(self.input_names))

    @property
    def output_variables(self) -> list[list[Any]]:
        """For each instance, its output Vars."""
        self.follow_index_set()
        return in_rows(list(self.outputs.values()), len(self.output_names))

    @property
    def is_intact(self) -> bool:
        """Whether the constraints of the relation are as they were declared."""
        return self._relation.has_intact_outputs(self) and self._relation.has_intact_inputs(self)

    def set_surrogate(self, model: Any) -> None:
        """Swap the model in place. Inputs and outputs that it knows by name are matched by name."""
        self.require_intact("Swap the surrogate")
        try:
            surrogate = as_surrogate(model, len(self.input_names))
            self._surrogate = matched(surrogate, self.input_names, self._binding, self.output_names)
        except (TypeError, ValueError) as error:
            raise self._with_block_name(error) from error
        warn_if_order_is_lost(self._names, self._model_names, surrogate)
        self._note_names(surrogate)
        self.surrogate_function.surrogate, self._ex_model = self._surrogate, None
        self.set_starting_values()
        trust.refresh_domain_constraints(self)

    def stay_in_domain(self, shape: str = "box") -> None:
        """Add constraints that keep the inputs where the model has seen data.

        Args:
            shape: `"box"` for the range of each input, or `"envelope"` for a smooth hull of the
                training points, which is much tighter where the inputs are correlated.
        """
        trust.add_domain_constraints(self, shape)

    def get_external_model(self) -> SurrogateGreyBox:
        """The grey box that Pyomo's own solvers evaluate, started at the inputs' present values."""
        surrogate = self.required_surrogate()
        if not self._relation.has_intact_outputs(self):
            self.require_intact("Use mlfp or mlfp_ipopt, or call Pyomo's own solver")
        if self._relation.has_intact_inputs(self):
            self.set_starting_values()
            for category in free_categories(self):
                raise category.refusal()
        if self._ex_model is None:
            self._ex_model = SurrogateGreyBox.batched(
                surrogate, list(self.inputs), list(self.outputs)
            )
        return self._ex_model

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        super().construct(data)
        try:
            with PauseGC():
                self._build()
        except BaseException as error:
            named = (
                self._with_block_name(error) if type(error) in (TypeError, ValueError) else error
            )
            if self.parent_block() is not None:
                self.parent_block().del_component(self)
            raise named from error.__cause__

    def _build(self) -> None:
        arguments = self._arguments
        instances = self._read_instances()
        input_names, binding = instances.input_names, instances.binding
        output_names: Sequence[Any] | None = instances.output_names
        self._output_labels = instances.output_labels
        if arguments.model is not None or not self.is_black_box:
            surrogate = as_surrogate(arguments.model, len(input_names))
            self._surrogate = matched(surrogate, input_names, binding, output_names)
            self._note_names(surrogate)
            output_names = output_names or surrogate.output_names or range(surrogate.n_outputs)
        arguments.model = None
        self._names = (tuple(input_names), tuple(output_names or ()))
        # A black box's data are named after its inputs, in whatever order a file has them.
        self._binding: Binding = "by name" if binding == "strict" or self.is_black_box else binding
        self._relation = Relation()
        self._declare(instances)
        self.surrogate_function.surrogate = self._surrogate
        self.set_starting_values()

    def _note_names(self, surrogate: Surrogate) -> None:
        self._model_names = (surrogate.input_names, surrogate.output_names)
        warn_if_displaced("outputs", self._output_labels, surrogate.output_names)

    def _read_instances(self) -> Instances:
        arguments = self._arguments
        return read_instances(
            self.parent_block(), arguments.inputs, arguments.outputs, arguments.over
        )

    def _declare(self, instances: Instances) -> None:
        """Declare the variables and the constraints."""
        self._indices, self.n_instances = instances.indices, len(instances.inputs)
        declare_inputs(self, instances)
        self.owns_outputs = instances.outputs is None
        if instances.outputs is not None:
            variables = (variable for row in instances.outputs for variable in row)
            keys = instances.keys(self.output_names)
            refer_to_outputs(self, dict(zip(keys, variables, strict=True)), self._arguments.over)
        else:
            declare_outputs(self, instances)
        self._relation.declare(self, [item for row in instances.inputs for item in row])

    def follow_index_set(self) -> None:
        """Declare the instances anew if `over` has changed, as when Pyomo.DAE discretises."""
        over = self._arguments.over
        if not isinstance(over, Set) or list(over) == self._indices:
            return
        self.require_intact("Discretise the model")
        self._declare(self._read_instances())
        self._ex_model = None
        self.set_starting_values()
        trust.refresh_domain_constraints(self)

    def set_starting_values(self) -> None:
        """Start the inputs that have no value, and set the outputs to the prediction."""
        points = start_inputs(self.input_expressions, self._surrogate, self.guessed_values)
        for variable, value in zip(self.inputs.values(), points.ravel().tolist(), strict=True):
            if value == value and not variable.fixed:
                variable.set_value(value, skip_validation=True)
        if self._surrogate is not None:
            outputs = self.output_variables
            start_outputs(outputs, points, self._surrogate, overwrite=self.owns_outputs)

    def _create_objects_for_deepcopy(self, *arguments: Any) -> Any:
        # Pyomo swallows an error from any later stage of model.clone().
        if self.active and not self.is_written_out:
            refuse_outer_approximation(self.name)
        return super()._create_objects_for_deepcopy(*arguments)

    def reclassify_component_type(self, component: Any, ctype: Any, *arguments: Any) -> None:
        # PyNumero makes each grey box a Block while it writes the rest of the model to an NL file.
        if component is self.component("grey_box") and self.component("output_links") is not None:
            if ctype is Block:
                self._links_were_active = self.output_links.active
            self.output_links._active = ctype is not Block and self._links_were_active
        super().reclassify_component_type(component, ctype, *arguments)

    def remove_surrogate(self) -> None:
        """Drop the constraints that call the surrogate, for mlfp.full_space to replace them."""
        self._relation.remove_surrogate(self)
        self.is_written_out = True

    def require_intact(self, change: str) -> None:
        """Raise, saying to make the `change` sooner, if the block has been transformed."""
        if not self.is_intact:
            how = "written out by mlfp.full_space" if self.is_written_out else _REWRITTEN
            raise ValueError(
                f"Block '{self.name}' was {how}. {change} before the transformation; its "
                "create_using keeps the original."
            )

    def required_surrogate(self) -> Surrogate:
        """The surrogate; an error if the block has none yet."""
        if self._surrogate is None:
            raise ValueError(
                f"The black box '{self.name}' has no surrogate yet. Call optimize(model, "
                "budget=...), or give it one: block.set_surrogate(fit(sample(block, n)))."
            )
        return self._surrogate

    def _with_block_name(self, error: BaseException) -> Exception:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        return kind(f"Block '{self.name}': {error}").with_traceback(error.__traceback__)
