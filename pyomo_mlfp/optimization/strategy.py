"""What a strategy of `optimize` is, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.sampling.classifier import Classifier
from pyomo_mlfp.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class StrategyResult:
    """Why a strategy stopped, and what it learned on the way."""

    message: str
    # By black box, a function that returns its surrogate, which may have to fit it first.
    surrogates: dict[str, Callable[[], Surrogate]] = field(default_factory=dict)
    classifier: Classifier | None = None


Searcher = Callable[[History], Search[StrategyResult]]


class Strategy(Protocol):
    """A dataclass whose fields are the strategy's options, with their defaults."""

    def prepare(self, problem: BlackBoxProblem, variables: Sequence[Any]) -> Searcher:
        """Check the options before any run. `variables` are the Pyomo Vars by column."""
