"""The algebra of networks: a variable before and after each activation."""

from collections import Counter
from collections.abc import Sequence

from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.functions import write_activation
from pyomo_mlfp.modeling.full_space.piecewise import write_maximum
from pyomo_mlfp.modeling.full_space.tight_ranges import covering, tightened
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.networks.steps import (
    Add,
    Apply,
    Dense,
    Maximum,
    Power,
    Scale,
    Sparse,
    Step,
    enclosed_values,
)


def write_network(network: Network, x: Expressions, form: Formulation) -> Expressions:
    # Tight ranges are what makes a formulation with binaries quick to solve.
    bounds = None if network.is_smooth else covering(x, max(map(len, network.biases)))
    for layer, activation in enumerate(network.activations):
        sums = None if bounds is None else network.enclose_sums(layer, bounds)
        x = tightened(form.define(x).affine(network.weights[layer], network.biases[layer]), sums)
        if not isinstance(activation, str):
            x = _write_program(activation.steps, form.define(x), sums, form)
        elif activation != "identity":
            x = write_activation(activation, form.define(x), form)
        bounds = None if sums is None else network.enclose_activation(layer, sums)
    return x


def write_graph(graph: Graph, x: Expressions, form: Formulation) -> Expressions:
    bounds = None if graph.is_smooth else covering(x, max(graph.widths))
    return _write_program(graph.steps, form.define(x), bounds, form)


def _write_program(
    steps: Sequence[Step], x: Expressions, bounds: Enclosure | None, form: Formulation
) -> Expressions:
    values = [x]
    enclosures = None if bounds is None else enclosed_values(steps, bounds)
    uses = Counter(operand for step in steps for operand in set(step.operands))
    for step in steps:
        for i in step.operands:
            # A shared value is written once, or expressions would double at each step.
            if isinstance(step, Dense | Sparse) or uses[i] > 1:
                values[i] = form.define(values[i])
        if isinstance(step, Maximum):
            a, b = step.operands
            gap = tightened(
                values[a] - values[b], enclosures[a] - enclosures[b] if enclosures else None
            )
            value = write_maximum(values[a], values[b], form, gap)
        else:
            value = _write_step(step, [values[i] for i in step.operands], form)
        value = tightened(value, enclosures[len(values)] if enclosures else None)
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
    return first**2 if first is last else first * last
