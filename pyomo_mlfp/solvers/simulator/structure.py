"""Checking that a block's equations determine the outputs of a simulator."""

from itertools import compress
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from pyomo_mlfp._arrays import Mask
from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.nlp.full_space import FullSpace


def check_determined(compiled: CompiledModel, outputs: list[Any]) -> None:
    """Raise if a solve would give an output an arbitrary value."""
    layout = compiled.translation.layout
    is_loose = _undetermined_columns(FullSpace(compiled.problem))
    columns = {id(variable): column for variable, column in layout.aliases}
    for variable in (
        v for output in outputs for v in identify_variables(output, include_fixed=False)
    ):
        column = columns.get(id(variable), layout.column_of(variable))
        if column is None:
            raise ValueError(
                f"The output '{variable.name}' is in no active constraint of the block. Give a "
                "block that computes it, such as the whole flowsheet."
            )
        if is_loose[column] and not compiled.has_objective:
            loose = [v.name for v in compress(compiled.variables, is_loose) if v is not None]
            raise ValueError(
                f"With the inputs fixed, the equations do not determine '{variable.name}'. Fix "
                f"more Vars, or make them inputs; for a unit, those of its inlets. Those that can "
                f"still move are: {', '.join(loose[:20])}{', ...' * (len(loose) > 20)}."
            )


def _undetermined_columns(space: FullSpace) -> Mask:
    """The underdetermined part of the equalities' Dulmage-Mendelsohn decomposition."""
    is_free = space.problem.lower < space.problem.upper
    rows, columns = space.jacobian_pattern
    kept = is_free[columns] & (space.constraint_lower == space.constraint_upper)[rows]
    shape = (space.n_rows, len(is_free))
    incidence = csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=shape)
    row_of = maximum_bipartite_matching(incidence, perm_type="row")
    is_loose = is_free & (row_of < 0)
    while True:
        is_touched = np.append(incidence @ is_loose > 0, False)
        if not (found := is_touched[row_of] & ~is_loose).any():
            return is_loose
        is_loose |= found
