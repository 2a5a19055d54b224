"""The duals of a block's `input_links` and `output_links`, which have no rows of their own."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.compiled import CompiledModel
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint
from pyomo_mlfp.nlp.program import EvaluationError, Solution


def link_duals(compiled: CompiledModel, solution: Solution) -> dict[Any, float]:
    """d(objective)/d(bound) for each active one, so that every constraint of a model has a dual."""
    blocks = [(k, b) for k, b in enumerate(compiled.blocks) if isinstance(b, SurrogateBlock)]
    if not blocks:
        return {}
    space = FullSpace(compiled.problem)
    point, duals = space.at(solution.x), {}
    with np.errstate(all="ignore"):
        rates = compiled.sense * _link_multipliers(point, solution)
        for number, block in blocks:
            of_outputs = rates[space.link_rows[number]].reshape(block.n_instances, -1)
            of_inputs = np.einsum("ko,koi->ki", of_outputs, point.link_pass(number).jacobian)
            for links, entries in (block.input_links, of_inputs), (block.output_links, of_outputs):
                pairs = zip(links._data.values(), (entries + 0.0).ravel().tolist(), strict=True)
                duals.update({link: entry for link, entry in pairs if link.active})
    return duals


def _link_multipliers(point: FullSpacePoint, solution: Solution) -> Array:
    """All rows' multipliers, from stationarity in the outputs; NaN where that leaves them open."""
    space, n_known = point.space, point.space.n_algebra_rows
    multipliers = np.concatenate([solution.multipliers, np.full(len(space.outputs), np.nan)])
    try:
        whole = csc_array((point.jacobian, space.jacobian_pattern), (space.n_rows, len(point.x)))
        slopes = whole[:, space.outputs].T
        rest = (point.gradient + solution.bound_multipliers)[space.outputs]
        rest += slopes[:, :n_known] @ solution.multipliers
        multipliers[n_known:] = splu(csc_array(slopes[:, n_known:])).solve(-rest)
    except (EvaluationError, RuntimeError):
        pass
    return multipliers
