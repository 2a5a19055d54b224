"""Training one kind of model on transformed columns, with the result in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.training.scaling import ColumnTransform, in_user_units
from pyomo_mlfp.training.training_set import Trainer, TrainingSet


@dataclass(frozen=True, eq=False)
class Regression:
    """Runs in the user's units, and the power to which each column is raised for training."""

    X: Array
    Y: Array
    weights: Array
    input_powers: Array
    output_powers: Array

    @classmethod
    def untransformed(cls, X: Array, Y: Array, weights: Array) -> "Regression":
        return cls(X, Y, weights, np.ones(X.shape[1]), np.ones(Y.shape[1]))

    def of_outputs(self, columns: Indices) -> "Regression":
        return replace(
            self,
            Y=self.Y[:, columns],
            weights=self.weights[:, columns],
            output_powers=self.output_powers[columns],
        )

    def trained(
        self,
        train: Trainer,
        rows: Indices,
        rng: np.random.Generator,
        previous: Predictor | None = None,
    ) -> Predictor:
        """A model of the transformed columns, fitted to `rows`."""
        inputs, outputs = self._transforms
        X, Y = inputs.apply(self.X[rows]), outputs.apply(self.Y[rows])
        return train(TrainingSet(X, Y, self.weights[rows], rng, previous))

    def in_user_units(self, model: Predictor) -> Predictor:
        return in_user_units(model, *self._transforms)

    @cached_property
    def _transforms(self) -> tuple[ColumnTransform, ColumnTransform]:
        return (
            ColumnTransform.of(self.X, self.input_powers),
            ColumnTransform.of(self.Y, self.output_powers),
        )
