"""The inner simulation: the dependent variables, for given values of the independent ones."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.equations.convergence import within
from pyomo_mlfp.nlp.equations.initialization import solve_block
from pyomo_mlfp.nlp.equations.newton import RootResult, newton
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint, Equations
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint
from pyomo_mlfp.nlp.ordering.block_triangular import BlockTriangularForm
from pyomo_mlfp.nlp.ordering.matching import Matching, explicit_matching
from pyomo_mlfp.nlp.ordering.steps import ForwardStep, order_whole_links, sweep
from pyomo_mlfp.nlp.path.partition import chosen_matching
from pyomo_mlfp.nlp.path.singularity import perturbed
from pyomo_mlfp.nlp.program import EvaluationError

# Beyond this many levels errors can grow, and Newton's method on a batch beats single passes.
_DEEP = 8
# After this many blocks have shown no solution within their bounds, later blocks keep only the
# variables' signs. With many blocks, one such block is enough.
_PATIENCE_WITH_BOUNDS, _MANY_BLOCKS = 4, 200
# A larger square model goes to the SQP method once the first methods have failed on a block.
_SMALL_MODEL = 20


class BlockError(EvaluationError):
    """A block of the inner equations was not solved. `x` solves the blocks before it."""

    def __init__(self, pairs: Matching, x: Array) -> None:
        super().__init__("The inner equations did not converge.")
        self.pairs, self.x = pairs, x


class ForwardSimulation:
    """A simulation by forward passes alone."""

    def __init__(self, space: FullSpace, matching: Matching, steps: list[ForwardStep]) -> None:
        self.space, self.matching, self._steps = space, matching, steps

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.space, self.matching)

    def run(self, x: Array) -> FullSpacePoint:
        """Overwrites `x`."""
        return FullSpacePoint(self.space, x, sweep(self.space.problem, self._steps, x))


class IterativeSimulation:
    """A simulation with loops, the user's equations or a long chain."""

    def __init__(self, space: FullSpace, matching: Matching, *, is_square: bool = False) -> None:
        """`is_square` says that no variable is independent, so that only roots in bounds count."""
        self.space, self.matching, self._is_square = space, matching, is_square
        self.equations = Equations(space, matching)
        # Once true, a singular point cannot be blamed on the choice of independent variables.
        self.has_been_regular = False
        self._patience, self._deadline = _PATIENCE_WITH_BOUNDS, Deadline()
        self._linear = np.zeros(space.problem.start.size, bool)
        self.n_failures = 0

    @cached_property
    def structure(self) -> BlockTriangularForm:
        return BlockTriangularForm(self.space, self.matching)

    @cached_property
    def is_chain(self) -> bool:
        """Whether forward passes alone could do the simulation."""
        n_explicit = self.space.outputs.size + self.space.problem.definitions.rows.size
        if self.matching.rows.size > n_explicit:
            return False
        return self.structure.is_explicit(self.structure.all_blocks)

    def run_cold(self, x: Array, deadline: Deadline | None = None) -> EquationPoint:
        """Solve from any initial values, before the deadline. Raises `BlockError`."""
        self._patience = _PATIENCE_WITH_BOUNDS if self.structure.n_blocks < _MANY_BLOCKS else 1
        self._deadline = deadline or Deadline()
        if self.is_chain:
            return self._run_chain(x, None)
        self._linear = self.linear_unknowns(x)
        x = self._solve_blocks(x, self.structure.all_blocks)
        state = self.equations.at(x)
        if state is None:
            raise BlockError(self.matching, x)
        return state

    def linear_unknowns(self, x: Array) -> Mask:
        """The unknowns of linear blocks: these have one solution, so bounds choose no branch."""
        moved = perturbed(self.space, x, self.matching.columns, np.random.default_rng(0))
        first, second = self.equations.at(x), self.equations.at(moved)
        if first is not None and second is not None:
            with suppress(EvaluationError):
                return self.structure.linear_unknowns(first.jacobian, second.jacobian)
        return np.zeros(x.size, bool)

    def _box(self, equations: Equations) -> Box:
        return equations.box.without(self._linear[equations.columns])

    def _solve_blocks(self, x: Array, blocks: range) -> Array:
        """Newton's method on the blocks together, and failing that on each half in turn."""
        if self.structure.is_explicit(blocks):
            return self._sweep(x, blocks).x
        pairs = self.structure.pairs(blocks)
        equations = Equations.with_own_links(self.space, pairs)
        box = self._box(equations)
        if len(blocks) == 1:
            thorough = not self._is_square or x.size <= _SMALL_MODEL
            state = solve_block(equations, x, self._deadline, thorough=thorough)
            if state is None or (self._is_square and not within(state, equations.box)):
                raise BlockError(pairs, x)
            self._patience -= within(state, box) is None
            return state.x
        if self._patience <= 0:
            box = box.signs_only()
        if not self._deadline.has_passed and (state := equations.at(x)) is not None:
            state, converged = newton(state, box=box, may_leave_box=True, max_iterations=40)
            if converged and (self._patience <= 0 or within(state, box)):
                return state.x
        middle = len(blocks) // 2
        return self._solve_blocks(self._solve_blocks(x, blocks[:middle]), blocks[middle:])

    def error_growth(self, state: EquationPoint) -> float:
        """Large where the dynamics along a chain of blocks are unstable."""
        if self.structure.depth > _DEEP:
            with suppress(EvaluationError):
                return self.structure.growth_along_chain(state.amplification())
        return 1.0

    def run_near(self, x: Array, near: EquationPoint) -> EquationPoint:
        """Solve from the prediction `x`, on the branch of the solution `near`."""
        if self.is_chain:
            return self._run_chain(x, near)
        if (state := self.equations.at(x)) is not None:
            outcome = newton(state, factor=near.factor, least_damping=1.0, max_iterations=15)
            if _is_on_branch(outcome, near):
                return outcome.state

        box = self._box(self.equations)
        predicted = box.approach(near.values, x[self.equations.columns])
        state = self.equations.at(x, predicted) or self.equations.at(x, near.values)
        if state is not None:
            # A shorter outer step is cheaper than a long struggle here.
            outcome = newton(
                state, box=box, may_leave_box=True, max_iterations=8, least_damping=0.08
            )
            if _is_on_branch(outcome, near):
                return outcome.state

        self.n_failures += 1
        raise EvaluationError("The inner equations did not converge.")

    def _run_chain(self, x: Array, near: EquationPoint | None) -> EquationPoint:
        """Newton's method on the whole chain, and failing that one forward pass after another."""
        suits_batches = self.structure.depth > _DEEP + 2 * len(self.space.problem.links)
        if suits_batches and (state := self.equations.at(x)) is not None:
            budget = min(25, self.structure.depth // 4 + 2)
            factor = None if near is None else near.factor
            state, converged = newton(state, factor=factor, max_iterations=budget)
            if converged:
                return state
        return EquationPoint(self.equations, self._sweep(x, self.structure.all_blocks))

    def _sweep(self, x: Array, blocks: range) -> FullSpacePoint:
        result = x.copy()
        try:
            passes = sweep(self.space.problem, self.structure.steps(blocks), result)
        except EvaluationError as error:
            raise BlockError(self.structure.pairs(blocks), x) from error
        if not np.isfinite(result).all():
            raise BlockError(self.structure.pairs(blocks), x)
        return FullSpacePoint(self.space, result, passes)


def _is_on_branch(outcome: RootResult, near: EquationPoint) -> bool:
    """Whether the determinant kept its sign, which differs between two branches of a fold."""
    try:
        return (
            outcome.converged
            and outcome.state.factor.determinant_sign == near.factor.determinant_sign
        )
    except EvaluationError:
        return False


Simulation = ForwardSimulation | IterativeSimulation


def plan_simulation(space: FullSpace) -> Simulation:
    """Raises `ValueError` if the user's independent variables do not fit the equalities."""
    problem = space.problem
    if problem.independent is not None:
        matching = chosen_matching(space, problem.independent)
        if not matching.rows.size:
            return ForwardSimulation(space, matching, [])
    else:
        matching = explicit_matching(space)
        if (steps := order_whole_links(problem)) is not None:
            return ForwardSimulation(space, matching, steps)
    simulation = IterativeSimulation(space, matching)
    if simulation.is_chain and (structure := simulation.structure).depth <= _DEEP:
        return ForwardSimulation(space, matching, structure.steps(structure.all_blocks))
    return simulation
