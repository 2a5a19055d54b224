"""How a local search ended."""

from enum import Enum
from typing import NamedTuple

from pyomo_mlfp.blackbox.trial import Trial


class StopReason(Enum):
    """Why a search stopped."""

    CONVERGED = "Converged: the local models, checked in every direction, promise no further gain."
    NOISE = "Converged: the gain that is left is smaller than the noise in the outputs."
    COLLAPSED = (
        "Stalled: no step improves on the point, and the local models do not predict the runs "
        "beside it. The outputs may have a kink or a jump there."
    )
    INFEASIBLE = "Stopped: no step reduces the violation of the constraints."
    KNOWN = "Stopped: the search was heading for a known optimum."
    WORSE = "Stopped: the search was heading for a worse optimum than a known one."
    BUDGET = "The budget ended before the search converged; a larger one would continue it."


class LocalResult(NamedTuple):
    reason: StopReason
    optimum: Trial
    # The smallest difference between two optima that means something.
    resolution: float
