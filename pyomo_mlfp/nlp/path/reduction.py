"""What all points of one feasible path share: the layout, and how derivatives are assembled."""

from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.linear_algebra import Assembler, suits_dense
from pyomo_mlfp.nlp.full_space import FullSpacePoint
from pyomo_mlfp.nlp.path.curvature import LagrangianHessian
from pyomo_mlfp.nlp.path.layout import OuterLayout
from pyomo_mlfp.nlp.path.simulation import ForwardSimulation, Simulation
from pyomo_mlfp.nlp.program import Matrix


class Reduction:
    """With `lifted`, the outer problem keeps the dependent variables."""

    def __init__(self, simulation: Simulation, layout: OuterLayout, *, lifted: bool) -> None:
        self.simulation, self.layout, space = simulation, layout, simulation.space
        self.variables = layout.columns if lifted else layout.independent
        self.has_outer_links = bool(layout.outer.size and layout.outer[-1] >= space.n_algebra_rows)
        self.has_noisy_bounds = bool(layout.bounded.size) and not (
            isinstance(simulation, ForwardSimulation) or simulation.is_chain
        )
        n_entries = space.jacobian_pattern.rows.size
        self._has_sparse_parts = lifted or not (
            suits_dense(layout.shape, n_entries) and suits_dense((layout.shape[1],) * 2, n_entries)
        )
        self._assemble = Assembler(
            layout.jacobian_pattern, layout.shape, sparse=self._has_sparse_parts
        )

    def full_jacobian(self, evaluation: FullSpacePoint) -> Matrix:
        """In the rows and columns of the layout."""
        return self._assemble(np.concatenate([evaluation.jacobian, self.layout.bound_slopes]))

    @cached_property
    def is_flat(self) -> bool:
        """Whether the defining rows' Jacobian in the dependent variables is minus the identity."""
        layout = self.layout
        rows, columns = layout.jacobian_pattern
        inside = (rows >= layout.n_outer) & (columns >= layout.independent.size)
        return bool(
            np.count_nonzero(inside) == layout.dependent.size
            and isinstance(self.simulation, ForwardSimulation)
            and (layout.defining >= layout.space.n_algebra_rows).all()
        )

    @cached_property
    def identity(self) -> Array:
        return np.eye(self.variables.size)

    @cached_property
    def curvature(self) -> LagrangianHessian:
        return LagrangianHessian(self.layout, sparse=self._has_sparse_parts)
