"""Reading the user's scaling factors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Suffix

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.components import Components
from pyomo_mlfp.compiler.layout import ModelLayout
from pyomo_mlfp.nlp.problem import Problem


def with_scaling_factors(
    problem: Problem, model: Any, components: Components, layout: ModelLayout
) -> Problem:
    """The problem with the factors of `scaling_factor` suffixes and of grey boxes."""
    residual_factors = [
        (
            wired.residuals,
            wired.block.get_external_model().get_equality_constraint_scaling_factors(),
        )
        for wired in layout.block_columns
        if wired.residuals
    ]
    if not components.is_scaled and all(factors is None for _, factors in residual_factors):
        return problem
    finder = _FactorFinder(model)
    variable_scale = finder.factors(layout.variables)
    for columns, factors in residual_factors:
        if factors is not None:
            variable_scale[columns] = factors
    return replace(
        problem,
        objective_scale=float(finder.factors(components.objectives or [None])[0]),
        variable_scale=variable_scale,
        constraint_scale=finder.factors(layout.constraints),
    )


class _FactorFinder:
    """Pyomo's `SuffixFinder`, with each component's suffixes looked up once for all its members.

    A member's own entry comes first, then its component's, each from the outermost block in; then
    a default under `None`, from the innermost block out.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._by_block: dict[int, Any] = {id(model): _suffix_on(model)}
        self._by_component: dict[int, tuple[list[Any], Any]] = {}

    def factors(self, members: list[Any]) -> Array:
        """The factor of each, NaN where it has none."""
        factors = np.array([None if m is None else self._find(m) for m in members], np.float64)
        for place in np.flatnonzero((factors == 0) | np.isinf(factors)).tolist():
            raise ValueError(
                f"The scaling_factor of '{members[place].name}' is {factors[place]:g}. Give a "
                "finite, positive one."
            )
        return np.abs(factors)

    def _find(self, member: Any) -> Any:
        component = member.parent_component()
        found = self._by_component.get(id(component))
        if found is None:
            suffixes = self._suffixes(component.parent_block()) or self._by_block[id(self._model)]
            shared = [s[id(component)] for s in suffixes if id(component) in s]
            shared += [s[id(None)] for s in reversed(suffixes) if id(None) in s]
            found = self._by_component[id(component)] = suffixes, [*shared, math.nan][0]
        for suffix in found[0]:
            if id(member) in suffix:
                return suffix[id(member)]
        return found[1]

    def _suffixes(self, block: Any) -> Any:
        """Those from the model down to `block`, or None if it is outside the model."""
        if block is not None and id(block) not in self._by_block:
            outer = self._suffixes(block.parent_block())
            self._by_block[id(block)] = None if outer is None else outer + _suffix_on(block)
        return self._by_block.get(id(block))


def _suffix_on(block: Any) -> list[dict[int, Any]]:
    """The block's factors by the id of their component, which is faster to look up."""
    suffix = block.component("scaling_factor")
    if suffix is None or suffix.ctype is not Suffix or not suffix.active:
        return []
    # The map holds each key with its value.
    return [{id(key): factor for key, factor in suffix._dict.values()}]
