"""The sampling methods, by name."""

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.region import Region, latin_hypercube, sobol
from pyomo_mlfp.sampling.adaptive import adaptive
from pyomo_mlfp.sampling.classifier import Classifier

_SEQUENCES = {"lhs": latin_hypercube, "sobol": sobol}
DEFAULT_MARGINS = {"adaptive": 0.05, "lhs": 0.0, "sobol": 0.0}


def checked_method(method: str) -> str:
    if not isinstance(method, str) or method not in DEFAULT_MARGINS:
        raise ValueError(
            f"There is no sampling method {method!r}. Choose one of {list(DEFAULT_MARGINS)}."
        )
    return method


def sampled(history: History, method: str, region: Region, count: int) -> Search[Classifier | None]:
    """Spend `count` trials in `region`, and return the classifier, if the method has one."""
    if method == "adaptive":
        return (yield from adaptive(history, region, count))
    goal = len(history.trials) + count
    # Earlier runs with the same seed may hold these very points; the next draw then differs.
    for _ in range(len(history.trials) + 1):
        missing = goal - len(history.trials)
        yield from history.run(region.spread(missing, history.rng, sequence=_SEQUENCES[method]))
    return None
