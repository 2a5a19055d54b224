"""Reading the `inputs` and `outputs` arguments of a block."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import NumericValue

from pyomo_mlfp.modeling.categorical import CategoryLabel


@dataclass(frozen=True)
class Ports:
    """One instance's inputs or outputs, with the keys that the user gave them, if any."""

    items: list[Any]
    keys: list[Any] | None
    # A dict's keys are meant as names; the index of a Var may be.
    is_dict: bool = False

    def labels(self) -> list[Any]:
        """The keys; else the components' own names, where they tell them apart; else positions."""
        if self.keys is not None:
            return self.keys
        names = [_own_name(item, position) for position, item in enumerate(self.items)]
        return names if len(set(names)) == len(names) else list(range(len(names)))

    def ordered(self, keys: Sequence[Any] | None, what: str) -> list[Any]:
        """The items in the order of the first instance's `keys`."""
        if keys is None or self.keys == keys or not self.is_dict:
            return self.items
        by_key = dict(zip(self.keys or (), self.items, strict=True))
        if set(by_key) != set(keys):
            raise ValueError(
                f"The {what} of one instance are named {self.keys}, those of the first "
                f"{list(keys)}. Give every instance the same names."
            )
        return [by_key[key] for key in keys]


def _own_name(item: Any, position: int) -> str:
    return item.name if hasattr(item, "parent_component") else f"input_{position}"


def _is_indexed(given: Any) -> bool:
    return isinstance(given, IndexedComponent) and given.is_indexed()


def is_rule(given: Any) -> bool:
    """Whether `given` is a function of the user's; Pyomo's components are callable too."""
    pyomo_types = (IndexedComponent, IndexedComponent_slice, NumericValue)
    return callable(given) and not isinstance(given, pyomo_types)


def _ports(given: Any, what: str) -> Ports:
    if isinstance(given, Mapping):
        return Ports(list(given.values()), list(given), is_dict=True)
    if _is_indexed(given):
        keys = _ordered_keys(given, what)
        return Ports([given[key] for key in keys], keys)
    if hasattr(type(given), "iloc") and all(isinstance(key, str) for key in given.keys()):  # noqa: SIM118
        return _ports(dict(given), what)
    if isinstance(given, NumericValue | Real | str):
        return Ports([given], None)
    if isinstance(given, set | frozenset) or not isinstance(given, Iterable):
        raise TypeError(
            f"The {what} are given as a {type(given).__name__}. "
            "Give an indexed Var, a list, or a dict by name."
        )
    return Ports(list(given), None)


def _ordered_keys(component: Any, what: str) -> list[Any]:
    index = component.index_set()
    keys = list(index if index.isfinite() else component)
    if not index.isfinite() or index.isordered() or len(keys) < 2:
        return keys
    if all(isinstance(key, Real) for key in keys):
        return sorted(keys)
    raise TypeError(
        f"The {what} '{component.name}' are indexed by a set without an order, which can change "
        "from run to run. Index them by a list, or list them in the model's order."
    )


def read_inputs(given: Any) -> Ports:
    """The Vars, Params, expressions, numbers and labels of one instance."""
    ports = _ports(given, "inputs")
    if not ports.items:
        raise ValueError("The inputs are empty. Give at least one.")
    for position, item in enumerate(ports.items):
        if isinstance(item, NumericValue) and not _is_indexed(item):
            continue
        if _is_indexed(item):
            raise TypeError(
                f"Input {position} is the whole of the indexed component '{item.name}'. "
                f"List its members, as in [*{item.local_name}.values(), ...]."
            )
        if isinstance(item, str):
            ports.items[position] = CategoryLabel(str(item))
            continue
        # An array or a tensor without axes is a number too.
        if not isinstance(item, Real) and getattr(item, "ndim", None) != 0:
            raise TypeError(
                f"Input {position} is a {type(item).__name__}. "
                "Give a Var, a Param, an expression or a number."
            )
        ports.items[position] = float(item)
    return ports


def read_outputs(given: Any, index: tuple[Any, ...] | None = None) -> Ports:
    """One instance's outputs: the user's own Vars, or names alone, which leave `items` empty.

    With the instance's `index`, a Var indexed over the instances stands for its members there.
    """
    if index is not None and _is_indexed(given):
        return _members_at(given, index)
    ports = _ports(given, "outputs")
    if not ports.items:
        raise ValueError("The outputs are empty. Give at least one.")
    if not ports.is_dict and all(isinstance(item, str | Integral | tuple) for item in ports.items):
        _refuse_repeats(ports.items)
        return Ports([], ports.items)
    if index is not None:
        keys = ports.keys or _distinct(
            [item.local_name for item in ports.items if _is_indexed(item)]
        )
        items = [item[index] if _is_indexed(item) else item for item in ports.items]
        ports = Ports(items, keys if keys and len(keys) == len(items) else None, ports.is_dict)
    for position, item in enumerate(ports.items):
        if not isinstance(item, VarData):
            raise TypeError(
                f"Output {position} is a {type(item).__name__}. Give names only, or single Vars "
                "only; tie an output to anything else with a Constraint."
            )
    return ports


def _members_at(variable: Any, index: tuple[Any, ...]) -> Ports:
    if variable.dim() == len(index):
        return Ports([variable[index]], None)
    subsets = list(variable.index_set().subsets(expand_all_set_operators=False))
    keys = list(subsets[-1])
    if not keys or (*index, keys[0]) not in variable.index_set():
        raise ValueError(
            f"The outputs '{variable.name}' are not indexed by over= and then by one set of "
            "names. Give a rule: outputs=lambda m, index: [...]."
        )
    return Ports([variable[(*index, key)] for key in keys], keys)


def _distinct(names: list[str]) -> list[str] | None:
    return names if len(set(names)) == len(names) else None


def _refuse_repeats(names: list[Any]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"The output name {repeated[0]!r} is given twice. Name each output once.")


def rule_caller(rule: Callable[..., Any], model: Any) -> Callable[[Any], Any]:
    """Call `rule(model, index)`, spreading a tuple index as Pyomo does unless it takes just two."""
    try:
        inspect.signature(rule).bind(model, None)
        takes_whole = True
    except TypeError:
        takes_whole = False
    return lambda index: (
        rule(model, index) if takes_whole or type(index) is not tuple else rule(model, *index)
    )
