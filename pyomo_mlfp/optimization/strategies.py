"""The strategies of `optimize` by name, each with its options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.settings import whole_number
from pyomo_mlfp.optimization.one_shot import one_shot
from pyomo_mlfp.optimization.refine.strategy import refine
from pyomo_mlfp.optimization.strategy import Searcher, Strategy, StrategyResult
from pyomo_mlfp.sampling.margin import Margin, widened
from pyomo_mlfp.sampling.methods import DEFAULT_MARGINS, checked_method


@dataclass(frozen=True)
class Refine:
    """Trust-region searches on local surrogates, until `restarts` in a row find nothing better."""

    restarts: int | None = None

    def prepare(self, problem: BlackBoxProblem, variables: Sequence[Any]) -> Searcher:
        given = self.restarts
        options = {} if given is None else {"restarts": whole_number(given, "restarts", 0)}

        def search(history: History) -> Search[StrategyResult]:
            return StrategyResult((yield from refine(history, **options)))

        return search


@dataclass(frozen=True)
class OneShot:
    """Sample by the method `sampling` with this `margin`, fit one network, solve and verify."""

    sampling: str = "adaptive"
    margin: Margin = None

    def prepare(self, problem: BlackBoxProblem, variables: Sequence[Any]) -> Searcher:
        method = checked_method(self.sampling)
        region = widened(problem, variables, self.margin, DEFAULT_MARGINS[method])
        return partial(one_shot, method=method, region=region)


STRATEGIES: dict[str, Any] = {"refine": Refine, "one_shot": OneShot}


def strategy_named(name: str, options: Mapping[str, Any]) -> Strategy:
    """The strategy with these options, where None stands for the default."""
    if not isinstance(name, str) or name not in STRATEGIES:
        choices = " or ".join(map(repr, STRATEGIES))
        raise ValueError(f"There is no strategy {name!r}. Choose {choices}.")
    offered = {key: [field.name for field in fields(kind)] for key, kind in STRATEGIES.items()}
    for option, value in options.items():
        if not any(option in names for names in offered.values()):
            raise TypeError(f"There is no option {option!r}. The strategies take {offered}.")
        if value is not None and option not in offered[name]:
            raise ValueError(f"The strategy {name!r} does not use {option}. Leave it out.")
    return STRATEGIES[name](**{key: value for key, value in options.items() if value is not None})
