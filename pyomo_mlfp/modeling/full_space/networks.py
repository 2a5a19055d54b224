"""The algebra of networks: a variable before and after each activation."""

from collections import Counter
from collections.abc import Sequence

from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.functions import write_activation
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.networks.steps import (
    Add,
    Apply,
    Dense,
    Multiply,
    Power,
    Scale,
    Sparse,
    Step,
)


def write_network(network: Network, x: Expressions, form: Formulation) -> Expressions:
    for weight, bias, activation in zip(
        network.weights, network.biases, network.activations, strict=True
    ):
        x = form.define(x).affine(weight, bias)
        if not isinstance(activation, str):
            x = _write_program(activation.steps, form.define(x), form)
        elif activation != "identity":
            x = write_activation(activation, form.define(x), form)
    return x


def write_graph(graph: Graph, x: Expressions, form: Formulation) -> Expressions:
    return _write_program(graph.steps, form.define(x), form)


def _write_program(steps: Sequence[Step], x: Expressions, form: Formulation) -> Expressions:
    values = [x]
    uses = Counter(operand for step in steps for operand in set(step.operands))
    for step in steps:
        for i in step.operands:
            # A shared value is written once, or expressions would double at each step.
            if isinstance(step, Dense | Sparse) or uses[i] > 1:
                values[i] = form.define(values[i])
        value = _write_step(step, [values[i] for i in step.operands], form)
        values.append(form.define(value) if isinstance(step, Dense | Sparse) else value)
    return values[-1]


def _write_step(step: Step, operands: list[Expressions], form: Formulation) -> Expressions:
    first, last = operands[0], operands[-1]
    match step:
        case Dense() | Sparse():
            return Expressions.joined(operands).affine(step.matrix, step.bias)
        case Scale():
            return first * step.scale + step.shift
        case Apply():
            return write_activation(step.function, first, form)
        case Power():
            return first**step.exponent
        case Add():
            return first + last
        case Multiply():
            return first**2 if first is last else first * last
    raise NotImplementedError("a maximum or a clipping, which has a kink")
