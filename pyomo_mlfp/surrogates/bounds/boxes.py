"""A batch of boxes, and the polynomials on them.

On a box, each variable is `center + radius * t` with `t` in [-1, 1]. A polynomial is an array whose
first axis runs over the basis `1`, `t_i`, and at degree two also `2 t_i**2 - 1` and `t_i t_j` for
`i < j`. Each of these lies in [-1, 1]. The last axis of every array runs over the boxes.
"""

from functools import cache

import numpy as np

from pyomo_mlfp._arrays import Array, Indices

EPSILON = float(np.finfo(np.float64).eps)
# Above this, the quadratic terms cost more than they save.
MOST_VARIABLES_AT_DEGREE_TWO = 12


class Boxes:
    """`lower` and `upper` have shape `(n_variables, count)`.

    With `is_thorough`, the operand of each nonlinear operation is bounded by a backward pass of
    its own. That is tighter, and costs as many times more as the operand has elements.
    """

    def __init__(self, lower: Array, upper: Array, *, is_thorough: bool = False) -> None:
        self.lower, self.upper, self.is_thorough = lower, upper, is_thorough
        self.n_variables, self.count = lower.shape
        self.center = 0.5 * lower + 0.5 * upper
        self.radius = np.maximum(upper - self.center, self.center - lower) * (1 + 2 * EPSILON)
        self.is_quadratic = 0 < self.n_variables <= MOST_VARIABLES_AT_DEGREE_TWO
        self.linear = slice(1, 1 + self.n_variables)
        self.squares = slice(self.linear.stop, self.linear.stop + self.n_variables)
        self.n_terms = self.squares.stop + self.n_variables * (self.n_variables - 1) // 2
        # The numbers per box in the largest array so far, and in all: they set the batch size.
        self.largest_array = self.all_arrays = 0

    def count_array(self, numbers_per_box: int) -> None:
        self.largest_array = max(self.largest_array, numbers_per_box)
        self.all_arrays += numbers_per_box

    def scaled(self, terms: Array, factor: Array) -> Array:
        """`terms * factor`, with room for the quadratic terms."""
        result = np.empty((self.n_terms, *terms.shape[1:]))
        np.multiply(terms, factor, out=result[: len(terms)])
        result[len(terms) :] = 0.0
        return result

    def add_square(self, terms: Array, linear: Array, factor: Array) -> None:
        """Add `factor * (linear @ t)**2` to a quadratic polynomial, in place."""
        half = linear * (0.5 * factor)
        squares = half * linear
        terms[0] += squares.sum(axis=0)
        terms[self.squares] += squares
        half *= 4.0
        start = self.squares.stop
        for i in range(1, self.n_variables):
            stop = start + self.n_variables - i
            terms[start:stop] += np.multiply(linear[i:], half[i - 1], out=squares[i:])
            start = stop

    def add_form(self, terms: Array, matrix: Array) -> None:
        """Add `t' matrix t`, where the matrix has the first two axes, in place."""
        squares = 0.5 * np.einsum("ii...->i...", matrix)
        terms[0] += squares.sum(axis=0)
        terms[self.squares] += squares
        first, second = pairs(self.n_variables)
        terms[self.squares.stop :] += matrix[first, second] + matrix[second, first]

    def hessian(self, terms: Array) -> Array:
        """The second derivatives in `t` of a quadratic polynomial, along the first two axes."""
        hessian = np.empty((self.n_variables, self.n_variables, *terms.shape[1:]))
        first, second = pairs(self.n_variables)
        hessian[first, second] = hessian[second, first] = terms[self.squares.stop :]
        np.einsum("ii...->i...", hessian)[...] = 4.0 * terms[self.squares]
        return hessian


@cache
def pairs(n_variables: int) -> tuple[Indices, ...]:
    """The `i` and the `j` of each basis function `t_i t_j`."""
    return tuple(np.triu_indices(n_variables, 1))


def padded(terms: Array, n_terms: int) -> Array:
    """The same polynomial, with zeros for the further terms."""
    if len(terms) == n_terms:
        return terms
    return np.concatenate([terms, np.zeros((n_terms - len(terms), *terms.shape[1:]))])
