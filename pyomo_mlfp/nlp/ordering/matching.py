"""Pairs of an equation and the variable that it determines."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Indices
from pyomo_mlfp.nlp.full_space import FullSpace


class Matching(NamedTuple):
    """Row `rows[i]` of the full space is paired with the variable `columns[i]`, which is in it."""

    rows: Indices
    columns: Indices


NOTHING_DEPENDS = Matching(np.zeros(0, np.intp), np.zeros(0, np.intp))


def explicit_matching(space: FullSpace) -> Matching:
    """Definitions and link outputs, each with the row that gives its value."""
    definitions = space.problem.definitions
    link_rows = np.arange(space.n_algebra_rows, space.n_rows)
    rows = np.concatenate([definitions.rows, link_rows], dtype=np.intp)
    return Matching(rows, np.concatenate([definitions.columns, space.outputs], dtype=np.intp))
