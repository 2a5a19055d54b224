"""The settings that all searches share."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any


@dataclass(frozen=True)
class SearchSettings:
    """The settings of a search, as its journal shows them."""

    method: str
    budget: int
    seed: int | None
    batch_size: int
    asynchronous: bool = False

    def __post_init__(self) -> None:
        for name in ("budget", "batch_size"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number(self.seed, "seed", 0))
        if self.asynchronous not in (True, False):
            raise TypeError(f"asynchronous must be True or False, not {self.asynchronous!r}.")
        object.__setattr__(self, "asynchronous", bool(self.asynchronous))


def whole_number(value: Any, name: str, least: int) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)
