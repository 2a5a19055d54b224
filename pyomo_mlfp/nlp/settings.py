"""The options of the feasible-path solver."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Settings:
    """What the caller chooses; constants of the method live beside the code that uses them."""

    max_iter: int = 1000
    tol: float = 1e-8
    time_limit: float = math.inf
    hessian: Literal["exact", "bfgs"] = "exact"
    multistart: int = 1
    seed: int = 0
    # Receives the iteration table, a line at a time.
    log: Callable[[str], None] | None = None
