"""A model's Jacobian for IDAES's scaling tools and diagnostics, without PyNumero's library."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, csc_array
from scipy.sparse.linalg import spsolve

from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass


class CompiledJacobian:
    """The part of `PyomoNLP` that IDAES uses, at the model's present values."""

    def __init__(self, model: Any) -> None:
        compiled = compile_model(model)
        for block in filter(lambda block: block is not None, compiled.blocks):
            raise ValueError(
                f"IDAES's Jacobian has no rows for the grey box '{block.name}'. Write it as "
                'algebra first: TransformationFactory("mlfp.full_space").create_using(model).'
            )
        is_var = np.array([variable is not None for variable in compiled.variables], dtype=bool)
        space = FullSpace(compiled.problem)
        is_constraint = np.zeros(space.n_rows, dtype=bool)
        is_constraint[: space.n_algebra_rows] = [c is not None for c in compiled.constraints]
        self._variables = [v for v in compiled.variables if v is not None]
        x = compiled.problem.start.copy()
        x[is_var] = [variable.value or 0.0 for variable in self._variables]
        whole = csc_array(
            (
                space.at(forward_pass(compiled.problem, x, keep=is_var)).jacobian,
                space.jacobian_pattern,
            ),
            shape=(space.n_rows, len(x)),
        )
        # As in PyomoNLP, a constraint without a free variable has no row.
        kept = np.flatnonzero(is_constraint & (np.diff(whole.tocsr().indptr) > 0))
        self._constraints = [compiled.constraints[row] for row in kept]
        rows, helper_rows = whole[kept], whole[~is_constraint]
        self._jacobian = rows[:, is_var]
        # The chain rule through external functions, whose arguments and values are helper columns.
        is_computed = ~is_var & (compiled.problem.lower < compiled.problem.upper)
        if is_computed.any():
            slopes = spsolve(helper_rows[:, is_computed], helper_rows[:, is_var])
            slopes = csc_array(slopes.reshape(int(is_computed.sum()), -1))
            self._jacobian = self._jacobian - rows[:, is_computed] @ slopes

    def n_primals(self) -> int:
        return len(self._variables)

    def n_constraints(self) -> int:
        return len(self._constraints)

    def get_primal_indices(self, variables: Iterable[Any]) -> list[int]:
        return _places(variables, self._variables)

    def get_constraint_indices(self, constraints: Iterable[Any]) -> list[int]:
        return _places(constraints, self._constraints)

    def get_pyomo_variables(self) -> list[Any]:
        return list(self._variables)

    def get_pyomo_constraints(self) -> list[Any]:
        return list(self._constraints)

    def get_pyomo_equality_constraints(self) -> list[Any]:
        return [constraint for constraint in self._constraints if constraint.equality]

    def evaluate_jacobian(self) -> coo_matrix:
        return coo_matrix(self._jacobian)

    def evaluate_jacobian_eq(self) -> coo_matrix:
        return coo_matrix(self._jacobian[np.array([c.equality for c in self._constraints], bool)])


def _places(components: Iterable[Any], listed: list[Any]) -> list[int]:
    places = {id(member): place for place, member in enumerate(listed)}
    members = (m for c in components for m in (c.values() if c.is_indexed() else [c]))
    return [places[id(member)] for member in members]
