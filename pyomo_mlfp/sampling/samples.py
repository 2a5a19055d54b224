"""A data set whose runs are labelled feasible or not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.problem import BlackBox
from pyomo_mlfp.blackbox.runs import Runs, key_of
from pyomo_mlfp.sampling.classifier import Classifier


class Samples(Runs):
    """A `Dataset` from `sample` or `optimize`.

    Attributes:
        feasible: For each row of `X`, whether that run met the model's constraints, the bounds of
            the inputs aside. None where the runs were not judged.
        classifier: The last classifier of adaptive sampling, or None. It gives each row of inputs
            a score, which is negative where no run would have been spent.
    """

    feasible: Mask | None = None
    classifier: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class _OfInputs:
    classifier: Classifier
    design_columns: list[int]

    def __call__(self, inputs: Array) -> Array:
        return self.classifier(np.atleast_2d(inputs)[:, self.design_columns])


def samples_of(history: History, box: BlackBox, classifier: Classifier | None = None) -> Samples:
    """The runs of one black box, labelled."""
    problem = history.problem
    samples = Samples.from_runs(history.runs.of(box.name), box.input_names, box.output_names)
    if problem.judges_fully:
        feasible = {
            key_of(inputs)
            for trial in history.trials
            if trial.meets_constraints
            for inputs in trial.x[box.link.inputs]
        }
        samples.feasible = np.array([key_of(row) in feasible for row in samples.X], dtype=bool)
    columns = box.link.inputs[0].tolist()
    if classifier is not None and set(problem.design) <= set(columns):
        samples.classifier = _OfInputs(classifier, [columns.index(c) for c in problem.design])
    return samples
