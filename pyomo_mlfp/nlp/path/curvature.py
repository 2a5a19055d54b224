"""The Hessian of the full-space Lagrangian, with estimates for links that supply none."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.linear_algebra import Assembler
from pyomo_mlfp.nlp.full_space import FullSpacePoint, join_patterns
from pyomo_mlfp.nlp.path.layout import OuterLayout
from pyomo_mlfp.nlp.path.secant import estimates_for
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.nlp.program import Matrix


class LagrangianHessian:
    """Assembles both triangles, over the layout's columns."""

    def __init__(self, layout: OuterLayout, *, sparse: bool) -> None:
        space = layout.space
        self._estimates = [
            (number, estimate)
            for number, link in enumerate(space.problem.links)
            # A piecewise linear link needs no estimate: the SQP method handles its kinks.
            if not link.predictor.has_curvature and link.predictor.is_smooth
            for estimate in estimates_for(link)
        ]
        estimated = [estimate.layout.pattern for _, estimate in self._estimates]
        rows, columns = join_patterns([space.hessian_pattern, *estimated])
        self._mirrored = (rows != columns).nonzero()[0]
        places = layout.column_places
        both = Pattern(
            places[np.concatenate([rows, columns[self._mirrored]])],
            places[np.concatenate([columns, rows[self._mirrored]])],
        )
        self._assemble = Assembler(both, (layout.columns.size,) * 2, sparse=sparse)

    def hessian(self, at: FullSpacePoint, objective_weight: float, multipliers: Array) -> Matrix:
        """The estimates learn from the step since the point of the previous call."""
        parts = [at.hessian(objective_weight, multipliers)]
        for number, estimate in self._estimates:
            weights = multipliers[at.space.link_rows[number]]
            hessians = estimate.hessians(at.x, at.link_pass(number).jacobian, weights)
            parts.append(estimate.layout.values(hessians))
        values = np.concatenate(parts)
        return self._assemble(np.concatenate([values, values[self._mirrored]]))
