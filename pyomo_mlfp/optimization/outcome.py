"""How a strategy ended."""

from dataclasses import dataclass, field

from pyomo_mlfp.sampling.classifier import Classifier
from pyomo_mlfp.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class StrategyResult:
    """Why a strategy stopped, and what it learned on the way."""

    message: str
    surrogates: dict[str, Surrogate] = field(default_factory=dict)
    classifier: Classifier | None = None
