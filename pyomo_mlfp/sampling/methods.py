"""The sampling methods, by name."""

from pyomo_mlfp.blackbox.history import Campaign, Search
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


def sampled(
    campaign: Campaign, method: str, region: Region, count: int
) -> Search[Classifier | None]:
    """Spend `count` trials in `region`, and return the classifier, if the method has one."""
    if method == "adaptive":
        return (yield from adaptive(campaign, region, count))
    goal = len(campaign.trials) + count
    # Earlier runs with the same seed may hold these very points; the next draw then differs.
    for _ in range(len(campaign.trials) + 1):
        missing = goal - len(campaign.trials)
        yield from campaign.run(region.spread(missing, campaign.rng, sequence=_SEQUENCES[method]))
    return None
