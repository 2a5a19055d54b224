"""Telling from the trials so far where a run is likely to be feasible."""

from dataclasses import dataclass
from typing import Any

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.axes import Axes

# A hard margin and a wide kernel leave few support vectors, all close to the boundary.
_PENALTY = 100.0
_KERNEL_SHARPNESS = 2.0


@dataclass(frozen=True, eq=False)
class Classifier:
    """Scores designs: zero or more where they are likely to be feasible, or nearly so."""

    machine: Any
    axes: Axes

    def __call__(self, designs: Array) -> Array:
        return self.machine.decision_function(self.axes.to_unit(designs))


def lenient_classifier(designs: Array, feasible: Mask, axes: Axes) -> Classifier | None:
    """A support vector machine, trained again with its support vectors counted as feasible.

    That moves its boundary outward, so that sampling sees both sides of a constraint. None where
    either training would have one class only.
    """
    if feasible.all() or not feasible.any():
        return None
    from sklearn.svm import SVC

    points = axes.to_unit(designs)
    # Without a seed, libsvm draws one from numpy's global generator.
    machine = SVC(C=_PENALTY, gamma=_KERNEL_SHARPNESS / points.shape[1], random_state=0)
    lenient = feasible.copy()
    lenient[machine.fit(points, feasible).support_] = True
    return None if lenient.all() else Classifier(machine.fit(points, lenient), axes)
