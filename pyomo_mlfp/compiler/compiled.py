"""Compiling a Pyomo model to an array problem, and loading a point back into it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from pyomo.core.base.var import Var, VarData

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.compiler import values
from pyomo_mlfp.compiler.algebra import CompiledAlgebra
from pyomo_mlfp.compiler.cache import Translation, translation_of
from pyomo_mlfp.compiler.components import Components, active_components
from pyomo_mlfp.compiler.discrete import (
    Choices,
    choices_of,
    discrete_structure,
    refuse_unseen_categories,
)
from pyomo_mlfp.compiler.idle_cuts import cuts_hide_a_zero
from pyomo_mlfp.compiler.layout import ModelLayout
from pyomo_mlfp.compiler.links import function_links, link_of
from pyomo_mlfp.compiler.scaling_factors import with_scaling_factors
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.grey_box import require_slopes
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.problem import Definitions, Problem

# A constraint without a free variable may miss its bound by this fraction of its terms.
CONSTANT_ROW_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """`problem` minimises `sense` times the user's objective."""

    problem: Problem
    sense: int
    has_objective: bool
    # The Pyomo block of each link, or None.
    blocks: tuple[Any, ...]
    translation: Translation
    # Constraints and bounds that no point can meet, whatever the rest of the model.
    contradictions: list[str]
    written_out: Sequence[Any] = ()
    # None if the model leaves no discrete choice to be made.
    discrete: DiscreteStructure | None = None
    choices: Choices | None = None

    @property
    def is_linear(self) -> bool:
        """Whether the model is a linear program."""
        return not self.problem.links and cast(CompiledAlgebra, self.problem.algebra).is_linear

    @property
    def variables(self) -> list[Any]:
        """The free Var of each column, or None."""
        return self._users_own(self.translation.layout.variables)

    @property
    def constraints(self) -> list[Any]:
        """The Constraint of each row, or None."""
        return self._users_own(self.translation.layout.constraints)

    def _users_own(self, components: list[Any]) -> list[Any]:
        choices = self.choices
        return [None if choices.is_own(c) else c for c in components] if choices else components

    def assignments(self, x: Array) -> Iterator[tuple[Any, float]]:
        """Each free Var with its entry of `x`."""
        entries = x.tolist()
        for variable, entry in zip(self.variables, entries, strict=True):
            if variable is not None:
                yield variable, entry
        for variable, column in self.translation.layout.aliases:
            yield variable, entries[column]
        if self.choices:
            yield from self.choices.booleans(self.translation.layout, x)

    def load(self, x: Array) -> None:
        """Write `x` into the model's variables."""
        for variable, entry in self.assignments(x):
            variable.set_value(entry, skip_validation=True)


def compile_model(
    model: Any,
    *,
    independent_vars: Any = None,
    require_surrogates: bool = True,
    discrete: bool = False,
    local: bool = True,
    may_cut: bool = True,
) -> CompiledModel:
    """Translate the active part of a model, at the present values of its Params and Vars.

    Free integers, disjunctions and logical constraints are an error unless `discrete` is set.
    Trees with constant leaves are an error if the problem is for a `local` solver. Without
    `may_cut`, large expressions are left whole.

    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(initialize=3)
    >>> m.cost = pyo.Objective(expr=m.x**2)
    >>> problem = compile_model(m).problem
    >>> problem.algebra.values(problem.start)[0]
    9.0
    """
    components = active_components(model, discrete=discrete)
    choices = choices_of(components, discrete=discrete)
    has_objective = _has_one_objective(components)
    translation = translation_of(model, components, may_cut=may_cut)
    layout = translation.layout
    constants = layout.reader.constants.read()
    integers: list[int] = []
    start, lower, upper = values.read_variables(layout, constants, integers if discrete else None)
    algebra = CompiledAlgebra.of(translation.structure, constants)
    algebra = algebra.holding(start, _held_by_bounds(layout, lower, upper))
    calls = function_links(layout, algebra, lower, upper)
    loaded: dict[int, Any] = {}
    block_columns = [wired for wired in layout.block_columns if wired.outputs.size]
    links = [
        link_of(w, start, loaded, require_surrogates=require_surrogates) for w in block_columns
    ]
    for link in (*links, *calls) if local else ():
        require_slopes(link.predictor, link.name)
    problem = Problem(
        start,
        lower,
        upper,
        *values.read_constraint_bounds(layout),
        algebra=algebra,
        links=(*links, *calls),
        definitions=Definitions(
            np.array(list(layout.definitions), dtype=np.intp),
            np.array(list(layout.definitions.values()), dtype=np.intp),
        ),
        variable_names=_Names(len(start), lambda column: _column_name(layout, column)),
        constraint_names=_Names(len(layout.constraints), lambda row: _row_name(layout, row)),
        independent=None if independent_vars is None else _columns(layout, independent_vars),
    )
    if cuts_hide_a_zero(problem, algebra, layout.cuts):
        return compile_model(
            model,
            independent_vars=independent_vars,
            require_surrogates=require_surrogates,
            discrete=discrete,
            local=local,
            may_cut=False,
        )
    refuse_unseen_categories(problem, calls)
    blocks = (*(wired.block for wired in block_columns), *[None] * len(calls))
    structure, always = None, np.ones(len(layout.constraints), dtype=bool)
    if integers:
        structure = discrete_structure(
            problem, integers, choices, blocks, layout, algebra.linear_rows()
        )
        always = structure.row_conditions == ALWAYS
    return CompiledModel(
        problem=with_scaling_factors(problem, model, components, layout),
        sense=int(components.objectives[0].sense) if components.objectives else 1,
        has_objective=has_objective,
        blocks=blocks,
        translation=translation,
        contradictions=_check_constant_rows(problem, algebra, layout, always)
        + _crossed_bounds(problem, always),
        written_out=components.written_out,
        discrete=structure,
        choices=choices,
    )


def _held_by_bounds(layout: ModelLayout, lower: Array, upper: Array) -> Mask:
    held = lower == upper
    for wired in layout.block_columns if held.any() else ():
        held[wired.outputs] = False
    return held


class _Names(Sequence[str]):
    """Names made on demand, since making them all can take Pyomo longer than the solve."""

    def __init__(self, length: int, name: Callable[[int], str]) -> None:
        self._places, self._name = range(length), name

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, place: Any) -> Any:
        chosen = self._places[place]
        return [self._name(k) for k in chosen] if isinstance(chosen, range) else self._name(chosen)


def _column_name(layout: ModelLayout, column: int) -> str:
    variable = layout.variables[column]
    return str(layout.helpers[column]) if variable is None else variable.name


def _row_name(layout: ModelLayout, row: int) -> str:
    if layout.constraints[row] is not None:
        return layout.constraints[row].name
    if row in layout.definitions:
        return f"the definition of {_column_name(layout, layout.definitions[row])}"
    return "the agreement of two blocks on one output"


def _has_one_objective(components: Components) -> bool:
    holders = components.objectives + [
        block
        for block in components.grey_boxes
        if not isinstance(block, SurrogateBlock) and block.get_external_model().has_objective()
    ]
    if len(holders) > 1:
        raise ValueError(
            f"The model has {len(holders)} active objectives: "
            f"{', '.join(holder.name for holder in holders[:10])}. Deactivate all but one."
        )
    return bool(holders)


def _members(given: Any) -> Iterator[Any]:
    if isinstance(given, VarData):
        yield given
    elif isinstance(given, Var):
        yield from (variable for variable in given.values() if not variable.fixed)
    elif isinstance(given, Iterable) and not isinstance(given, str):
        for item in given:
            yield from _members(item)
    else:
        raise TypeError(f"independent_vars holds {given!r}. Give a list of the model's Vars.")


def _columns(layout: ModelLayout, independent_vars: Any) -> Indices:
    columns: dict[int, None] = {}
    for variable in _members(independent_vars):
        column = layout.column_of(variable)
        if column is None:
            reason = "is fixed" if variable.fixed else "is in no active constraint of this model"
            raise ValueError(
                f"The independent variable '{variable.name}' {reason}. "
                "Take it out of independent_vars."
            )
        columns[column] = None
    return np.array(list(columns), dtype=np.intp)


def _check_constant_rows(
    problem: Problem, algebra: CompiledAlgebra, layout: ModelLayout, always: Mask
) -> list[str]:
    """Check each row without a free variable: drop its bounds if it holds, else report it."""
    lower, upper = problem.constraint_lower, problem.constraint_upper
    constant = np.bincount(algebra.jacobian_pattern.rows, minlength=len(lower)) == 0
    if layout.is_journalled:
        constant[[row - 1 for row in layout.terms.rows_with_variables() if row]] = False
    if not constant.any():
        return []
    body = algebra.values(problem.start)[1]
    with np.errstate(invalid="ignore"):
        nearest = np.clip(body, lower, upper)
        miss, size = np.abs(body - nearest), algebra.term_sizes(problem.start) + np.abs(nearest)
    # In `flow == 0`, nothing but the miss itself shows a size, so the unit has to serve.
    is_close = np.isfinite(body) & (
        miss <= CONSTANT_ROW_TOLERANCE * np.where(miss == size, 1, size)
    )
    holds = is_close | (body == nearest)
    lower[constant & holds], upper[constant & holds] = -np.inf, np.inf
    return [
        f"the constraint '{problem.constraint_names[row]}' has no free variable and does not hold"
        for row in np.flatnonzero(constant & always & ~holds).tolist()
    ]


def _crossed_bounds(problem: Problem, always: Mask) -> list[str]:
    pairs = (
        (problem.variable_names, problem.lower, problem.upper, True),
        (problem.constraint_names, problem.constraint_lower, problem.constraint_upper, always),
    )
    return [
        f"'{names[place]}' has the bounds {lower[place]:g} and {upper[place]:g}"
        for names, lower, upper, counts in pairs
        for place in np.flatnonzero(
            counts & (~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))
        ).tolist()
    ]
