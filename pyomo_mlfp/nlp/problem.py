"""A whole model as arrays: its algebra, and the links that compute some variables from others.

    minimise    f(x)
    subject to  constraint_lower <= c(x) <= constraint_upper
                x[link.outputs] = link(x[link.inputs])    for each link
                lower <= x <= upper

A variable whose bounds are equal is a constant, unless a link computes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.surrogates.predictor import Predictor


class Pattern(NamedTuple):
    """Where the values of a sparse matrix stand. Repeated entries add up."""

    rows: Indices
    columns: Indices


class Algebra(Protocol):
    """The objective and the constraints. Outside their domain they give NaN and do not raise."""

    @property
    def jacobian_pattern(self) -> Pattern: ...

    @property
    def hessian_pattern(self) -> Pattern:
        """The lower triangle."""

    def values(self, x: Array) -> tuple[float, Array]:
        """`f(x)` and `c(x)`."""

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The dense gradient of `f`, and the values of the Jacobian of `c`."""

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        """The values of the Hessian of `objective_weight * f + multipliers'c`."""

    @property
    def is_smooth(self) -> bool:
        """False where an absolute value, a branch or the like depends on `x`."""


@dataclass(frozen=True, eq=False)
class Link:
    """`k` instances of one function: `x[outputs[i]] = predictor(x[inputs[i]])`.

    A variable may be an input several times, and one instance may feed another. No variable is
    the output of two instances. The predictor may raise `EvaluationError`.
    """

    name: str
    inputs: Indices
    outputs: Indices
    predictor: Predictor
    # Where the predictor's Jacobian and the lower triangle of its Hessian can be other than zero,
    # for a large sparse function. Its passes then give, for each instance, just those values.
    jacobian_pattern: Pattern | None = None
    hessian_pattern: Pattern | None = None


class Definitions(NamedTuple):
    """Equalities `x[column] - expression == 0`, whose expression does not hold that variable."""

    rows: Indices
    columns: Indices


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem in this module's docstring. Vary it with `dataclasses.replace`."""

    start: Array
    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array
    algebra: Algebra
    links: tuple[Link, ...]
    # The inputs of links that are expressions, and the cut parts of very large expressions.
    definitions: Definitions
    variable_names: Sequence[str]
    constraint_names: Sequence[str]
    # The user's choice of independent variables. The other equalities are then the inner
    # simulation. With None, the solver chooses.
    independent: Indices | None = None
    # The user's scaling factors, NaN where the solver is to choose.
    objective_scale: float = float("nan")
    variable_scale: Array | None = None
    constraint_scale: Array | None = None
    # The share of its scale by which a solution of the equations may put a variable out of bounds.
    bound_relax_factor: float = 0.0
    # The variables that must stay within their bounds even while equations are solved for them.
    guarded: Mask | None = None
