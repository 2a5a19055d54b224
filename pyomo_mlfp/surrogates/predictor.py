"""The interface that every kind of model implements."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, TypeVar

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure


class Pass(Protocol):
    """A predictor at `k` points. Each part is computed on demand, from shared work."""

    @property
    def outputs(self) -> Array:
        """Shape `(k, n_outputs)`."""

    @property
    def jacobian(self) -> Array:
        """Shape `(k, n_outputs, n_inputs)`."""

    def hessian(self, weights: Array) -> Array:
        """Per point, the outputs' Hessians summed with `weights`, of shape `(k, n_outputs)`.

        Shape `(k, n_inputs, n_inputs)`.
        """


class NoBoundsError(NotImplementedError):
    """A function cannot be bounded. The message names it."""


class Predictor(ABC):
    """An immutable function from `n_inputs` to `n_outputs` numbers, on float64 batches.

    Predictors trust their arguments; `Surrogate` checks what users pass.
    """

    @property
    @abstractmethod
    def n_inputs(self) -> int: ...

    @property
    @abstractmethod
    def n_outputs(self) -> int: ...

    @abstractmethod
    def at(self, points: Array) -> Pass:
        """Evaluate at `points`, of shape `(k, n_inputs)`, which the caller will not change."""

    def predict(self, points: Array) -> Array:
        """The outputs alone, for kinds that can then keep less in memory."""
        return self.at(points).outputs

    def enclose(self, x: Enclosure) -> Enclosure:
        """Bounds on the outputs wherever the inputs lie in `x`. Every stored kind has them."""
        raise NoBoundsError(self.description)

    @property
    def is_smooth(self) -> bool:
        """False where the function has kinks or jumps, as a ReLU network or a tree has."""
        return True

    @property
    def has_jumps(self) -> bool:
        """True where the function is not continuous, as a tree is."""
        return False

    @property
    def has_curvature(self) -> bool:
        """False for a piecewise linear function, such as a ReLU network: its Hessian is zero."""
        return True

    @property
    def description(self) -> str:
        """A few words for summaries and error messages, such as "network 2-16-1 (swish)"."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(self).__name__).lower()

    def embedding_obstacle(self) -> str | None:
        """Why a local solver must not be given this function, and what to do instead; or None."""
        return None


STORED_KINDS: dict[str, type] = {}
_Class = TypeVar("_Class", bound=type)


def stored_as(kind: str) -> Callable[[_Class], _Class]:
    """Let a frozen dataclass be saved. `kind` and its field names are part of the file format."""

    def register(cls: _Class) -> _Class:
        STORED_KINDS[kind] = cls
        return cls

    return register
