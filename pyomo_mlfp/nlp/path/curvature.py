"""The Hessian of the full-space Lagrangian, with estimates for links that supply none."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full import Evaluation
from pyomo_mlfp.nlp.path.layout import Layout
from pyomo_mlfp.nlp.path.linear import Assembler
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.nlp.program import Matrix


class Curvature:
    """Assembles both triangles, over the layout's columns."""

    def __init__(self, layout: Layout, *, sparse: bool) -> None:
        rows, columns = layout.space.hessian_pattern
        self._mirrored = (rows != columns).nonzero()[0]
        places = layout.column_places
        both = Pattern(
            places[np.concatenate([rows, columns[self._mirrored]])],
            places[np.concatenate([columns, rows[self._mirrored]])],
        )
        self._assemble = Assembler(both, (layout.columns.size,) * 2, sparse=sparse)

    def hessian(self, at: Evaluation, objective_weight: float, multipliers: Array) -> Matrix:
        values = at.hessian(objective_weight, multipliers)
        return self._assemble(np.concatenate([values, values[self._mirrored]]))
