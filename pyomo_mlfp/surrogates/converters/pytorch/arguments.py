"""How many inputs a module takes, and how they divide among the arguments of its `forward`."""

import contextlib
import inspect
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.conversion import Request
from pyomo_mlfp.surrogates.converters.pytorch.caller import ModuleCaller, Shapes

# The most ways to divide the inputs among the arguments that are tried.
_MOST_TRIALS = 600


def argument_shapes(caller: ModuleCaller, request: Request, name: str, widths: list[int]) -> Shapes:
    """The shape of one sample of each argument. `widths` are the sizes of the module's weights."""
    if request.input_shapes is not None:
        return request.input_shapes
    n_arguments = count_arguments(caller.module)
    if n_arguments > 1:
        return _divided(caller, n_arguments, request.n_inputs, name, widths)
    count = request.n_inputs or _first_layer_width(caller.module) or found_count(caller, widths)
    if count is None:
        raise ValueError(
            f"{name} does not show how many inputs it takes. Give as_surrogate n_inputs, or for "
            "sequences and images the input_shape of one sample."
        )
    return ((count,),)


def count_arguments(module: Any) -> int:
    """The number of arguments that have no default."""
    function = getattr(module, "wrapped_function", module)
    function = getattr(function, "forward", function)
    if hasattr(function, "schema"):
        return sum(
            a.name != "self" and not a.has_default_value() for a in function.schema.arguments
        )
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    return sum(p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in parameters)


def found_count(caller: ModuleCaller, widths: list[int]) -> int | None:
    """The first of `widths` for which the module runs, unless it also runs on more inputs."""

    def n_outputs(count: int) -> int | None:
        outputs = _outputs(caller, ((count,),))
        return None if outputs is None else outputs.size

    for count in widths[:8]:
        if width := n_outputs(count):
            # Twice the outputs from twice the inputs are two samples, after a reshape.
            is_open = n_outputs(count + 1) or n_outputs(2 * count) not in (None, 2 * width)
            return None if is_open else count
    return None


def _first_layer_width(module: Any) -> int | None:
    # The common case needs no trial runs.
    while type(module) is torch.nn.Sequential and len(module) and not module._forward_pre_hooks:
        module = next(module.children())
    return (
        module.in_features
        if type(module) is torch.nn.Linear and not module._forward_pre_hooks
        else None
    )


def _divided(
    caller: ModuleCaller, n_arguments: int, total: int | None, name: str, widths: list[int]
) -> Shapes:
    """Try every division. Several may run, as before a `cat`; they must then all agree."""
    divisions = list(itertools.islice(_divisions(n_arguments, total, widths), _MOST_TRIALS + 1))
    found: list[tuple[Shapes, Array]] = []
    for sizes in divisions if len(divisions) <= _MOST_TRIALS else ():
        # An argument of one input may be a column or a vector.
        for shapes in dict.fromkeys(
            [tuple((n,) for n in sizes), tuple((n,) * (n > 1) for n in sizes)]
        ):
            if (outputs := _outputs(caller, shapes)) is not None:
                found.append((shapes, outputs))
                break
    if not found and len(divisions) == 1:
        # The division is not at fault, and the next call shows what is.
        return tuple((n,) for n in divisions[0])
    shapes, first = found[0] if found else ((), np.zeros(0))
    if found and all(
        sum(map(math.prod, other)) == sum(map(math.prod, shapes))
        and outputs.shape == first.shape
        and np.allclose(outputs, first, rtol=1e-9, atol=0.0, equal_nan=True)
        for other, outputs in found
    ):
        return shapes
    raise ValueError(
        f"{name} takes {n_arguments} arguments, and does not show how {total or 'its'} inputs "
        "divide among them. Give as_surrogate the shape of one sample of each, such as "
        "input_shape=[(3,), (1,)]."
    )


def _divisions(n_arguments: int, total: int | None, widths: list[int]) -> Iterator[tuple[int, ...]]:
    if total is None:
        small = range(1, min(max(widths, default=1), int(400 ** (1 / n_arguments)) - 2) + 1)
        yield from itertools.product(dict.fromkeys([1, *small, *widths[:2]]), repeat=n_arguments)
        return
    for cuts in itertools.combinations(range(1, total), n_arguments - 1):
        yield tuple(np.diff([0, *cuts, total]).tolist())


def _outputs(caller: ModuleCaller, shapes: Shapes) -> Array | None:
    """The outputs at one point, or None if the module fails on arguments of these shapes."""
    point = np.linspace(0.4, 0.9, sum(map(math.prod, shapes)))[None]
    for style in ("single", "bare"):
        with contextlib.suppress(Exception):
            return replace(caller, shapes=shapes, style=style).predict(point)
    return None
