"""Kinks that are written with a comparison, such as `x * (x > 0)` or `where(x > 0, x, 0.1 * x)`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, rearranged
from pyomo_mlfp.surrogates.networks.formula import Formula
from pyomo_mlfp.surrogates.networks.steps import Dense, Scale, Sparse, needed_for


@dataclass(frozen=True)
class Condition:
    """1 where `margin` is positive, else 0. Only a continuous use of it has a closed form."""

    margin: Symbol

    # Makes `array * condition` call `__rmul__`.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.margin.shape

    @property
    def size(self) -> int:
        return self.margin.size

    def reshape(self, shape: Any) -> "Condition":
        return Condition(self.margin.reshape(shape))

    def __mul__(self, other: Any) -> Symbol:
        return where(self, other, 0.0)

    __rmul__ = __mul__

    def __rsub__(self, one: Any) -> "Condition":
        if not np.all(np.equal(one, 1)):
            raise NotImplementedError("it makes a jump")
        return Condition(-self.margin)

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("it makes a jump")


def greater(a: Any, b: Any) -> Any:
    return Condition(a - b) if isinstance(a, Symbol) or isinstance(b, Symbol) else np.greater(a, b)


def where(condition: Any, above: Any, below: Any) -> Any:
    """`numpy.where`, for a constant condition or one that compares a value `z` with a constant `t`.

    Both branches must be element-wise functions of `z` that meet at `t`. The result is then
    `above(max(z, t)) + below(min(z, t)) - above(t)`.
    """
    if not isinstance(condition, Condition):
        return rearranged(lambda a, b: np.where(condition, a, b), above, below)
    margin = condition.margin
    step = margin.steps[margin.number - 1]
    if not isinstance(step, Scale) or not step.scale.all():
        raise NotImplementedError("it compares two values that depend on the input")
    z, threshold = Symbol(margin.steps, step.operands[0], (margin.size,)), -step.shift / step.scale
    programs = [_program(branch, z, margin.shape) for branch in (above, below)]
    level, other = (Formula(program).value(threshold * np.ones(z.size)) for program in programs)
    if not np.allclose(level, other, rtol=1e-12, atol=1e-15):
        raise NotImplementedError("it makes a jump")
    parts = []
    for sign, program in zip((1.0, -1.0), programs, strict=True):
        if not (isinstance(program[-1], Scale) and not program[-1].scale.any()):
            side = (margin.reshape((-1,)) * sign).apply("relu").scaled(sign / step.scale, threshold)
            parts.append(_replayed(program, side))
    if len(parts) == 2:
        return (parts[0] + parts[1] - level).reshape(margin.shape)
    return (parts[0] if parts else z.scaled(0.0, level)).reshape(margin.shape)


def _program(branch: Any, z: Symbol, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """The element-wise steps that lead from `z` to `branch`."""
    if not isinstance(branch, Symbol):
        return (Scale((0,), np.zeros(1), np.broadcast_to(branch, shape).astype(float).ravel()),)
    needed = {branch.number}
    for number in range(branch.number, z.number, -1):
        if number in needed:
            needed.update(branch.steps[number - 1].operands)
    steps = [branch.steps[number - 1] for number in needed if number > z.number]
    if (
        min(needed) != z.number
        or branch.shape != shape
        or any(isinstance(s, Dense | Sparse) for s in steps)
    ):
        raise NotImplementedError("it chooses by one value between functions of another")
    return (*needed_for(branch.steps, branch.number, z.number),) or (
        Scale((0,), np.ones(1), np.zeros(1)),
    )


def _replayed(program: tuple[Any, ...], z: Symbol) -> Symbol:
    values = [z]
    for step in program:
        if isinstance(step, Scale):
            values.append(values[step.operands[0]].scaled(step.scale, step.shift))
        else:
            values.append(
                z.then(replace(step, operands=tuple(values[i].number for i in step.operands)))
            )
    return values[-1]
