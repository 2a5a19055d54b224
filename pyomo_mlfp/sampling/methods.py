"""The sampling methods, by name."""

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.region import Region, latin_hypercube, sobol
from pyomo_mlfp.sampling.adaptive import adaptive
from pyomo_mlfp.sampling.classifier import Classifier
from pyomo_mlfp.sampling.designs import new_designs

_SEQUENCES = {"lhs": latin_hypercube, "sobol": sobol}
DEFAULT_MARGINS = {"adaptive": 0.05, "lhs": 0.0, "sobol": 0.0}


def checked_method(method: str) -> str:
    if not isinstance(method, str) or method not in DEFAULT_MARGINS:
        raise ValueError(
            f"There is no sampling method {method!r}. Choose one of {list(DEFAULT_MARGINS)}."
        )
    return method


def sampled(history: History, method: str, region: Region, count: int) -> Search[Classifier | None]:
    """Spend `count` more trials in `region`, and return the classifier, if the method has one."""
    if method == "adaptive":
        return (yield from adaptive(history, region, count))
    goal = history.n_designs + count
    # Prior runs with the same seed may hold these very points; the next draw then differs.
    for _ in range(1 if region.integer.all() else history.n_designs + 1):
        missing = goal - history.n_designs
        yield from history.run(new_designs(history, region, missing, _SEQUENCES[method]))
    yield from history.finish()
    return None
