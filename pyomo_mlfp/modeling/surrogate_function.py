"""A block's surrogate as a Pyomo `ExternalFunction`, so that constraints can state the relation."""

from typing import Any

import numpy as np
from pyomo.core import ExternalFunction

from pyomo_mlfp.modeling.grey_box import require_slopes
from pyomo_mlfp.modeling.guards import refuse_writers
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate


class BlockFunction(ExternalFunction):
    """`function(k, *inputs)` is output number `k` of a block's surrogate.

    The block hands it each new surrogate, since a tool may take the function out of the block.
    """

    surrogate: Surrogate | None = None
    _function = "mlfp_surrogate"

    @property
    def predictor(self) -> Predictor:
        """That of the surrogate. For a black box that has none yet, the block raises its error."""
        return (self.surrogate or self.parent_block().required_surrogate()).predictor

    @property
    def _library(self) -> None:
        # The NL writers ask for this.
        refuse_writers(self.parent_block())

    def getname(self, *arguments: Any, **options: Any) -> str:
        # The GAMS and BARON writers ask for this.
        refuse_writers(self.parent_block())
        return super().getname(*arguments, **options)

    def _evaluate(self, args: list[float], fixed: Any, fgh: int) -> tuple[float, Any, Any]:
        predictor, output = self.predictor, int(args[0])
        with np.errstate(all="ignore"):
            work = predictor.at(np.array([args[1:]], dtype=np.float64))
            gradient = hessian = None
            if fgh >= 1:
                require_slopes(predictor)
                gradient = [0.0, *work.jacobian[0, output].tolist()]
            if fgh >= 2:
                weights = np.eye(1, predictor.n_outputs, output)
                full = np.pad(work.hessian(weights)[0], (1, 0))
                hessian = full[np.tril_indices(len(args))].tolist()
            return float(work.outputs[0, output]), gradient, hessian

    def _pprint(self) -> tuple[Any, ...]:
        summary = None if self.surrogate is None else self.predictor.description
        return [("surrogate", summary)], None, None, None
