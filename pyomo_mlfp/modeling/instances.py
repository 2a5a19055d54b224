"""The inputs and outputs of every instance of a block."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core import Set
from pyomo.core.base.set import SetData

from pyomo_mlfp.modeling.matching import Binding
from pyomo_mlfp.modeling.ports import Ports, is_rule, read_inputs, read_outputs, rule_caller


@dataclass(frozen=True)
class Instances:
    """A row of inputs for each instance, and of outputs where they are the user's own Vars."""

    index_set: Any
    indices: list[Any] | None
    inputs: list[list[Any]]
    input_keys: list[Any]
    input_names: list[str]
    binding: Binding
    outputs: list[list[Any]] | None
    output_names: list[Any] | None
    # What the Vars in a list of outputs are called.
    output_labels: list[Any]

    def keys(self, names: Sequence[Any]) -> list[Any]:
        """The index of a component with one member for each instance and name."""
        if self.indices is None:
            return list(names)
        tails = [_as_tuple(name) for name in names]
        return [head + tail for head in map(_as_tuple, self.indices) for tail in tails]


def read_instances(model: Any, inputs: Any, outputs: Any, over: Any) -> Instances:
    """Evaluate a block's arguments; `model` is what their rules are given."""
    if over is None:
        indices = None
        input_ports = [read_inputs(inputs(model) if is_rule(inputs) else inputs)]
        given = outputs(model) if is_rule(outputs) else outputs
        output_ports = [] if given is None else [read_outputs(given)]
    else:
        indices = _indices(over)
        over = over if isinstance(over, SetData) else indices
        input_ports, output_ports = _batch(model, inputs, outputs, indices)

    first = input_ports[0]
    keys = first.keys if first.keys is not None else list(range(len(first.items)))
    output_rows = None
    if output_ports and output_ports[0].items:
        output_rows = _rows(output_ports, "outputs")
        _refuse_shared_outputs(output_rows)
    is_listed = output_rows is not None and output_ports[0].keys is None
    return Instances(
        index_set=over,
        indices=indices,
        inputs=_rows(input_ports, "inputs"),
        input_keys=keys,
        input_names=_input_names(first, batched=over is not None),
        binding="strict" if first.is_dict else "by position" if first.keys is None else "by name",
        outputs=output_rows,
        output_names=_output_names(output_ports[0]) if output_ports else None,
        output_labels=output_ports[0].labels() if is_listed else [],
    )


def in_rows(items: list[Any], width: int) -> list[list[Any]]:
    """Cut a flat list into one row for each instance."""
    return [items[first : first + width] for first in range(0, len(items), width)]


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if type(index) is tuple else (index,)


def _indices(over: Any) -> list[Any]:
    if isinstance(over, Set) and over.is_indexed():
        raise TypeError(f"over= is the indexed set '{over.name}'. Give one of its members.")
    if not isinstance(over, Iterable):
        raise TypeError(f"over= is {over!r}. Give a set, a range or a list of indices.")
    indices = list(over)
    if not indices or len(set(indices)) < len(indices):
        raise ValueError("over= is empty or repeats a member. Give a set of distinct indices.")
    return indices


def _batch(
    model: Any, inputs: Any, outputs: Any, indices: list[Any]
) -> tuple[list[Ports], list[Ports]]:
    if not is_rule(inputs):
        raise TypeError(
            "With over=, inputs must be a rule, such as inputs=lambda m, t: [m.x[t], m.u[t]]."
        )
    input_ports = list(map(read_inputs, map(rule_caller(inputs, model), indices)))
    if outputs is None:
        return input_ports, []
    if is_rule(outputs):
        return input_ports, list(map(read_outputs, map(rule_caller(outputs, model), indices)))
    first = read_outputs(outputs, _as_tuple(indices[0]))
    rest = indices[1:] if first.items else []
    return input_ports, [first, *(read_outputs(outputs, _as_tuple(index)) for index in rest)]


def _rows(ports: list[Ports], what: str) -> list[list[Any]]:
    first = ports[0]
    rows = [instance.ordered(first.keys, what) for instance in ports]
    for place, row in enumerate(rows):
        if len(row) != len(first.items):
            raise ValueError(
                f"Instance {place} has {len(row)} {what}, but the first has {len(first.items)}. "
                "The rule must give as many for every index."
            )
    return rows


def _refuse_shared_outputs(rows: list[list[Any]]) -> None:
    seen = set()
    for row in rows:
        for variable in row:
            if id(variable) in seen:
                raise ValueError(
                    f"'{variable.name}' is given as an output twice. Give each output a Var of "
                    "its own, and tie them with a Constraint if they must be equal."
                )
            seen.add(id(variable))


def _input_names(ports: Ports, *, batched: bool) -> list[str]:
    if ports.keys is not None and (ports.is_dict or all(type(key) is str for key in ports.keys)):
        return [str(key) for key in ports.keys]
    labels = Ports(ports.items, None).labels()
    if batched:
        # The first instance's index says nothing about the others.
        stems = [str(label).partition("[")[0] for label in labels]
        labels = stems if len(set(stems)) == len(stems) else list(range(len(stems)))
    return [label if isinstance(label, str) else f"input_{label}" for label in labels]


def _output_names(ports: Ports) -> list[Any]:
    return ports.keys if ports.keys is not None else list(range(len(ports.items)))
