"""What the SQP method needs of a problem, and what it returns.

The problem is

    minimise f(x)  subject to  constraint_lower <= c(x) <= constraint_upper,  lower <= x <= upper

with infinities for absent bounds. Multipliers follow `L = f + y'c + z'x`: positive at an upper
bound and negative at a lower one, so that each is minus d(objective)/d(bound).
"""

from dataclasses import dataclass, field
from enum import Enum
from typing import Protocol, TypeAlias

from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Mask

Matrix: TypeAlias = Array | csr_array


class EvaluationError(ArithmeticError):
    """A function has no finite value, or no finite derivative, at the point asked for."""


class Point(Protocol):
    """A program at one point. Derivatives come on demand, and may raise `EvaluationError`.

    Where a program has no variables left, a point may give the sizes of its rows' terms as
    `row_sizes`, since its Jacobian cannot show them.
    """

    @property
    def x(self) -> Array: ...

    @property
    def objective(self) -> float: ...

    @property
    def constraints(self) -> Array: ...

    @property
    def gradient(self) -> Array: ...

    @property
    def jacobian(self) -> Matrix: ...

    def hessian(self, objective_weight: float, multipliers: Array) -> Matrix:
        """The Hessian of `objective_weight * f + multipliers'c`; both triangles."""


class Program(Protocol):
    """A nonlinear program. Its matrices are all dense, or all sparse.

    A large feasible-path problem stays sparse by keeping its `dependent` variables, which have no
    bounds, and as many `defining` equalities. `at` then moves the dependent variables until those
    rows hold, so the point's `x` differs from the one asked for. A step must satisfy the
    linearised defining rows exactly: they are never relaxed.
    """

    start: Array
    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array
    dependent: Mask
    defining: Mask
    is_sparse: bool
    is_smooth: bool
    # The user's scaling factors, NaN where the solver is to choose.
    objective_scale: float
    variable_scale: Array
    constraint_scale: Array

    def at(self, x: Array, near: Point | None = None) -> Point:
        """Evaluate at `x`, a step away from the iterate `near`. Raises `EvaluationError`."""


class Status(Enum):
    """Why a run stopped."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    EVALUATION_FAILED = "evaluation failed"


@dataclass(frozen=True)
class Solution:
    """The last accepted iterate of a run, unscaled."""

    status: Status
    message: str
    x: Array
    objective: float
    constraints: Array
    multipliers: Array
    bound_multipliers: Array
    # The largest violation of a constraint or bound, and whether it is within the tolerance.
    violation: float
    feasible: bool
    iterations: int
    # After a multistart: the distinct local optima, best first.
    local_optima: tuple["Solution", ...] = field(default=())
