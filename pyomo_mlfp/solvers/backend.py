"""The interface between Pyomo's plugins and a numerical method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.nlp.program import Solution
from pyomo_mlfp.solvers.options import Option

Log = Callable[[str], None]


@dataclass(frozen=True)
class Backend:
    """A method that solves compiled models."""

    name: str
    options: Mapping[str, Option]
    # Whether options that are not ours go to the library behind it.
    passes_others_on: bool
    # Raises ImportError, saying what to install, if a library is missing.
    require: Callable[[], Any]
    version: Callable[[], tuple[int, ...]]
    solve: Callable[[CompiledModel, Mapping[str, Any], Log | None], Solution]
    # Whether it takes free integers, disjunctions and logical constraints.
    takes_discrete: bool = False
    # Whether it follows derivatives, and so cannot take trees with constant leaves.
    is_local: bool = True
