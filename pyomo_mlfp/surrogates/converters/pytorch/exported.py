"""Programs from `torch.export`, which know their inputs' shapes and may have a fixed batch size."""

import contextlib
import math
import warnings
from typing import Any

import torch

from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.pytorch.convert import convert_module

_NAME = "The exported program"
_RESHAPING = ("view", "reshape", "_unsafe_view", "expand", "zeros", "ones", "full")


def convert_program(program: Any, request: Request) -> Conversion:
    with warnings.catch_warnings(action="ignore"):
        return convert_graph(program.module(), request)


def convert_graph(graph: torch.fx.GraphModule, request: Request) -> Conversion:
    """Convert `program.module()`, or any other module that `torch.fx` made."""
    examples = [node.meta.get("val") for node in graph.graph.find_nodes(op="placeholder")]
    if not examples or not all(isinstance(example, torch.Tensor) for example in examples):
        return convert_module(graph, request)
    # A size that was left open still knows its value in the example.
    shapes = [tuple(n if isinstance(n, int) else n.node.hint for n in e.shape) for e in examples]
    is_open = all(example.ndim and not isinstance(example.shape[0], int) for example in examples)
    has_batch = is_open or (
        all(shapes)
        and len({shape[0] for shape in shapes}) == 1
        and max(map(len, shapes)) > 1
        and (shapes[0][0] == 1 or sum(map(math.prod, shapes)) != request.n_inputs)
    )
    samples = request.input_shapes or tuple(shape[has_batch:] for shape in shapes)
    program = _SampleBySample(graph, 0 if not has_batch else 1 if is_open else shapes[0][0])
    if program.batch > 1:
        program.drop_batch(
            [
                torch.linspace(
                    0.4, 0.9, math.prod(shape), dtype=example.dtype, device=example.device
                ).reshape(1, *shape)
                for shape, example in zip(samples, examples, strict=True)
            ]
        )
    return convert_module(program, Request(None, samples), _NAME)


class _SampleBySample(torch.nn.Module):
    """Runs the graph on each sample, repeated to fill its `batch`; 0 stands for no batch axis."""

    def __init__(self, graph: torch.fx.GraphModule, batch: int) -> None:
        super().__init__()
        self.graph, self.batch, self.exported_batch = graph, batch, batch

    def forward(self, *arguments: torch.Tensor) -> list[torch.Tensor]:
        rows = [self._outputs(samples) for samples in zip(*arguments, strict=True)]
        return [torch.stack(outputs) for outputs in zip(*rows, strict=True)]

    def train(self, mode: bool = True) -> "_SampleBySample":
        return self

    def drop_batch(self, arguments: list[torch.Tensor]) -> None:
        """Run batches of one from now on, if they give the same: the network is far smaller."""
        with torch.random.fork_rng([]), torch.no_grad():
            expected, self.batch = self(*arguments), 1
            with contextlib.suppress(Exception):
                torch.testing.assert_close(self(*arguments), expected, equal_nan=True)
                return
        self.batch = self.exported_batch

    def _outputs(self, samples: tuple[torch.Tensor, ...]) -> list[torch.Tensor]:
        given = [x.expand(self.batch, *x.shape).clone() if self.batch else x for x in samples]
        interpreter = _Resizing(self.graph, self.exported_batch, self.batch)
        outputs = interpreter.run(*given, enable_io_processing=False)
        return [y.reshape(max(self.batch, 1), -1)[0] for y in outputs if y is not None]


class _Resizing(torch.fx.Interpreter):
    """Runs a graph without its checks of shapes, and with another batch size in its reshapings."""

    def __init__(self, graph: torch.fx.GraphModule, old: int, new: int) -> None:
        super().__init__(graph)
        self._old, self._new = old, new

    def call_module(self, target: Any, args: Any, kwargs: Any) -> Any:
        return None if target == "_guards_fn" else super().call_module(target, args, kwargs)

    def call_function(self, target: Any, args: Any, kwargs: Any) -> Any:
        if getattr(target, "__name__", "").partition(".")[0] in _RESHAPING:
            args = [
                [self._new, *a[1:]] if isinstance(a, list) and a[:1] == [self._old] else a
                for a in args
            ]
        return target(*args, **kwargs)
