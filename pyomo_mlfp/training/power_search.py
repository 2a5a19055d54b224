"""Choosing a logarithm or a power for each input and output, by the held-out error of pilot fits.

A pilot is a small, quick model of the same kind. The search has three steps:

1. Try a few patterns of logarithms and square roots on the inputs, each with the outputs as they
   are and as logarithms.
2. If one of them gains, try the other powers for one input at a time.
3. Give each output its best power, with either those input powers or none.

The first two steps hold out one third of the rows. The last confirms each change on all thirds.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.training.cross_validation import root_mean_square
from pyomo_mlfp.training.regression import Regression
from pyomo_mlfp.training.scaling import ColumnTransform, transformable
from pyomo_mlfp.training.training_set import Trainer

_INPUT_POWERS = (1.0, 0.5, 0.0, -1.0)
# A negative power would give the model a pole.
_OUTPUT_POWERS = (1.0, 0.5, 0.25, 0.0)
_FEWEST_POINTS, _MOST_ROWS = 20, 600
_FOLDS = 3
# The inputs' powers are judged on this many outputs, and refined for this many inputs, at most.
_MOST_OUTPUTS, _MOST_INPUTS = 3, 8
# Pilots from different random starts differ by about this factor, so a smaller gain is no reason
# to change a power.
_LEAST_GAIN = np.log(1.3)
# The second step makes many comparisons, so that more of them would be won by chance.
_LEAST_GAIN_OF_MANY = np.log(2.0)
# Errors below this share of an output's median deviation count as equal.
_EXACT = 1e-6


def with_best_powers(
    plain: Regression, pilot: Trainer, rng: np.random.Generator, *, one_group: bool
) -> list[tuple[Indices, Regression]]:
    """Groups of outputs, each with its regression: one with transformed inputs, one without.

    With `one_group`, all outputs share their inputs' powers.
    """
    outputs = np.arange(plain.Y.shape[1])
    varying = outputs[np.ptp(plain.Y, axis=0) > 0]
    can_change = transformable(plain.X).any() or transformable(plain.Y).any()
    if not (can_change and varying.size) or len(np.unique(plain.X, axis=0)) < _FEWEST_POINTS:
        return [(outputs, plain)]
    pilots = _Pilots(plain, pilot, rng)
    judges = np.array([part[0] for part in np.array_split(varying, _MOST_OUTPUTS) if part.size])
    choices = plain.input_powers, _input_powers(pilots, judges, one_group)

    # Both arrays have a row for each of the two choices, and a column for each output.
    errors, powers = np.zeros((2, len(outputs))), np.ones((2, len(outputs)))
    for output in varying:
        for n_folds in (1, _FOLDS):
            found = [pilots.best_output_power(x, output, _OUTPUT_POWERS, n_folds) for x in choices]
            errors[:, output], powers[:, output] = np.transpose(found)
            if powers[0, output] == 1 and np.all(choices[1] == 1):
                break
    gains = errors[0] - errors[1]
    if one_group:
        gains[:] = gains[varying].mean()
    groups = []
    for row, input_powers in enumerate(choices):
        if (columns := outputs[(gains > _LEAST_GAIN) == row]).size:
            regression = replace(plain, input_powers=input_powers, output_powers=powers[row])
            groups.append((columns, regression.of_outputs(columns)))
    return groups


def log_error(predicted: Array, true: Array, weights: Array, exact: float = 0.0) -> float:
    """The logarithm of a weighted geometric mean of the root-mean-square and the median error.

    Where an output spans decades, the root mean square sees only its few largest values.
    """
    miss = np.abs(predicted - true)
    if not np.isfinite(miss).all():
        return np.inf
    floor = max(exact, np.finfo(np.float64).tiny)
    rms, median = root_mean_square(miss, weights), float(np.median(miss))
    return (2 * np.log(max(rms, floor)) + np.log(max(median, floor))) / 3


class _Pilots:
    """Pilot fits of single outputs, all on the same rows and from the same random start."""

    def __init__(self, plain: Regression, train: Trainer, rng: np.random.Generator) -> None:
        self.plain, self._train, self._seed = plain, train, int(rng.integers(2**32))
        rows = rng.permutation(len(plain.X))[:_MOST_ROWS]
        point_of_row = np.unique(plain.X[rows], axis=0, return_inverse=True)[1].ravel()
        n_points = int(point_of_row.max()) + 1
        self._rows, self._fold_of_row = rows, rng.permutation(n_points)[point_of_row] % _FOLDS
        self._has_power = transformable(plain.Y)
        self._exact = _EXACT * np.median(np.abs(plain.Y - np.median(plain.Y, axis=0)), axis=0)
        self._predictions: dict[tuple[bytes, int, float, int], Array] = {}

    def best_output_power(
        self, input_powers: Array, output: int, powers: tuple[float, ...], n_folds: int = 1
    ) -> tuple[float, float]:
        """The least `log_error`, with a handicap for any power but 1; and the power that has it."""
        return min(
            (self._error(input_powers, output, power, n_folds) + _LEAST_GAIN * (power != 1), power)
            for power in (powers if self._has_power[output] else (1.0,))
        )

    def _error(self, input_powers: Array, output: int, power: float, n_folds: int) -> float:
        folds = range(n_folds)
        rows = np.concatenate([self._rows[self._fold_of_row == fold] for fold in folds])
        predicted = np.concatenate([self._predicted(input_powers, output, power, k) for k in folds])
        true, weights = self.plain.Y[rows, output], self.plain.weights[rows, output]
        return log_error(predicted, true, weights, self._exact[output])

    def _predicted(self, input_powers: Array, output: int, power: float, fold: int) -> Array:
        key = input_powers.tobytes(), int(output), power, fold
        if key not in self._predictions:
            single = self.plain.of_outputs(np.array([output]))
            single = replace(single, input_powers=input_powers, output_powers=np.array([power]))
            is_held_out, rng = self._fold_of_row == fold, np.random.default_rng(self._seed)
            model = single.in_user_units(single.trained(self._train, self._rows[~is_held_out], rng))
            self._predictions[key] = model.predict(single.X[self._rows[is_held_out]])[:, 0]
        return self._predictions[key]


def _input_powers(pilots: _Pilots, outputs: Indices, one_group: bool) -> Array:
    X, none = pilots.plain.X, pilots.plain.input_powers
    free = transformable(X)
    if not free.any():
        return none

    def best(powers: Array, choices: list[tuple[float, ...]]) -> Array:
        pairs = zip(outputs, choices, strict=True)
        return np.array([pilots.best_output_power(powers, *pair) for pair in pairs]).T

    def gain(powers: Array) -> float:
        gains = plain_errors - best(powers, choices)[0]
        # An output that would lose keeps the plain inputs, unless all must share theirs.
        return float(gains.mean() if one_group else gains.clip(min=0).mean())

    choices: list[tuple[float, ...]] = [(1.0, 0.0)] * len(outputs)
    plain_errors = best(none, choices)[0]
    logarithms = np.where(free, 0.0, 1.0)
    is_skewed = _skewness(X, logarithms) < _skewness(X, none)
    powers = max([np.where(is_skewed, logarithms, 1.0), logarithms], key=gain)
    if not gain(powers) > _LEAST_GAIN:
        # Square roots come second: where both gain, logarithms gain more in a full-sized model.
        powers = (1 + logarithms) / 2
    if not gain(powers) > _LEAST_GAIN:
        return none

    choices = [(power,) for power in best(powers, choices)[1]]
    # The wider an input's relative range, the more its power matters.
    relative_range = np.ptp(X, axis=0)[free] / np.abs(np.median(X, axis=0)[free]).clip(1e-300)
    for column in np.flatnonzero(free)[np.argsort(-relative_range)][:_MOST_INPUTS]:
        is_column = np.arange(len(powers)) == column
        rival = max((np.where(is_column, power, powers) for power in _INPUT_POWERS), key=gain)
        if gain(rival) > gain(powers) + _LEAST_GAIN_OF_MANY:
            powers = rival
    return powers


def _skewness(X: Array, powers: Array) -> Array:
    return np.abs(np.mean(ColumnTransform.of(X, powers).apply(X) ** 3, axis=0))
