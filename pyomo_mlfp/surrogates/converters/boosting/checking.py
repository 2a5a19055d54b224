"""The comparison of converted trees with the library's own prediction, on their thresholds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, with_categories
from pyomo_mlfp.surrogates.converters.boosting.nodes import Fork, Node
from pyomo_mlfp.surrogates.converters.conversion import Conversion
from pyomo_mlfp.surrogates.converters.tables import at_levels
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate

_PROBES = 96
_TREES_READ = 50


def checked_on_thresholds(
    predictor: Predictor,
    trees: Sequence[Node],
    names: tuple[str, ...] | None,
    categories: dict[int, Labels],
    predict: Callable[[Array], Any],
    tolerance: float,
) -> Conversion:
    """The conversion, with probes on the `trees`' thresholds and just beside them."""
    rng = np.random.default_rng(0)
    probes = rng.standard_normal((_PROBES, predictor.n_inputs))
    for feature, cuts in _thresholds(trees).items():
        on = rng.choice(cuts, _PROBES)
        single = on.astype(np.float32)
        beside = [np.nextafter(values, np.inf) for values in (on, single)]
        probes[:, feature] = np.choose(
            rng.integers(4, size=_PROBES), [on, *beside, on - abs(on) / 8]
        )
    surrogate = Surrogate(with_categories(predictor, categories), names)
    return Conversion(surrogate, predict, at_levels(probes, categories, rng), tolerance)


def _thresholds(trees: Sequence[Node]) -> dict[int, Array]:
    found: dict[int, set[float]] = {}
    pending, seen = list(trees[:: max(1, len(trees) // _TREES_READ)]), set()
    while pending:
        if isinstance(node := pending.pop(), Fork) and id(node) not in seen:
            seen.add(id(node))
            found.setdefault(node.feature, set()).update(node.cuts)
            pending += node.children
    return {feature: np.clip(sorted(cuts), -1e30, 1e30) for feature, cuts in found.items()}
