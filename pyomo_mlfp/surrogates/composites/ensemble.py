"""Weighted sums of predictors, with their spread, and weighted medians."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.piecewise import activated, chosen_where, stepped
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.composites.composite import Composite, is_affine
from pyomo_mlfp.surrogates.consistency import require_equal, require_finite, require_shapes
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as

# The variance gets a floor, relative to the mean and absolute, since its root has an infinite
# slope where all members agree.
_RELATIVE_FLOOR = 1e-12
_VARIANCE_FLOOR = 1e-120


@dataclass(frozen=True, eq=False)
class _WeightedMembers(Composite):
    members: tuple[Predictor, ...]
    weights: Array

    def __post_init__(self) -> None:
        require_equal("ensemble", "inputs", [member.n_inputs for member in self.members])
        require_equal("ensemble", "outputs", [member.n_outputs for member in self.members])
        require_shapes("ensemble", (self.weights, (len(self.members),)))
        require_finite("ensemble", self.weights)

    @property
    def parts(self) -> tuple[Predictor, ...]:
        return self.members

    def with_parts(self, parts: tuple[Predictor, ...]) -> Predictor:
        return replace(self, members=parts)

    @property
    def n_inputs(self) -> int:
        return self.members[0].n_inputs

    @property
    def n_outputs(self) -> int:
        return self.members[0].n_outputs

    @property
    def _numbers_per_point(self) -> int:
        # The members' own work arrays, of unknown size, are all alive at once.
        return len(self.members) * self.n_inputs * max(self.n_outputs, 64)


@stored_as("ensemble")
@dataclass(frozen=True, eq=False)
class Ensemble(_WeightedMembers):
    """`y = sum_i weights[i] members[i](x)`.

    `with_std`, for weights that sum to 1, each output's spread follows:
    `sqrt(sum_i weights[i] (members[i](x) - y)**2)`.
    """

    with_std: bool = False

    @property
    def description(self) -> str:
        return f"ensemble of {len(self.members)}"

    @property
    def n_outputs(self) -> int:
        return self.members[0].n_outputs * (2 if self.with_std else 1)

    @property
    def keeps_affinity(self) -> bool:
        return not self.with_std

    @property
    def is_smooth(self) -> bool:
        # The spread of two members is the absolute value of their difference.
        return super().is_smooth and not (self.with_std and np.count_nonzero(self.weights) == 2)

    def embedding_obstacle(self) -> str | None:
        obstacles = [member.embedding_obstacle() for member in self.members]
        # Boosting with linear leaves starts from a tree with constant ones.
        if None in obstacles and all(member.has_jumps for member in self.members):
            return None
        return next(filter(None, obstacles), None)

    def at(self, points: Array) -> Pass:
        kind = _MeanAndStdPass if self.with_std else _MeanPass
        return in_chunks(lambda chunk: kind(self, chunk), points, self._numbers_per_point)

    def enclose(self, x: Enclosure) -> Enclosure:
        members = concatenate([member.enclose(x) for member in self.members])
        width = self.members[0].n_outputs
        averaging = np.kron(self.weights, np.eye(width))
        mean = members.affine(averaging)
        if not self.with_std:
            return mean
        deviations = members - mean[np.tile(np.arange(width), len(self.members))]
        floor = activated("square", mean * _RELATIVE_FLOOR) + _VARIANCE_FLOOR
        variance = activated("square", deviations).affine(averaging) + floor
        return concatenate([mean, activated("sqrt", variance)])


@stored_as("weighted_median")
@dataclass(frozen=True, eq=False)
class WeightedMedian(_WeightedMembers):
    """Per output, the lowest prediction with at least half the weight at or below it."""

    @property
    def keeps_affinity(self) -> bool:
        return False

    @property
    def is_smooth(self) -> bool:
        return False

    @property
    def has_curvature(self) -> bool:
        return super().has_curvature and not all(map(is_affine, self.members))

    def at(self, points: Array) -> Pass:
        return in_chunks(lambda chunk: _MedianPass(self, chunk), points, self._numbers_per_point)

    def enclose(self, x: Enclosure) -> Enclosure:
        """The member that is the median at the box's centre, plus the median of the gaps to it."""
        members = [member.enclose(x) for member in self.members]
        chosen = _median_member(np.array([member.terms[0] for member in members]), self.weights)[0]
        reference = members[0]
        for number, member in enumerate(members[1:], start=1):
            reference = chosen_where(chosen == number, member, reference)
        gaps = np.array([(member - reference).range for member in members])
        np.put_along_axis(gaps, chosen[None, None], 0.0, axis=0)
        ranges = np.array([member.range for member in members])
        # The median never falls as a member rises.
        gap, limits = (
            np.take_along_axis(ends, _median_member(ends, self.weights), axis=0)[0]
            for ends in (gaps, ranges)
        )
        return (reference + stepped(reference, *gap)).loosened().within(*limits)


def _median_member(values: Array, weights: Array) -> Indices:
    """Along the first axis, which member gives the weighted median."""
    order = np.argsort(values, axis=0)
    reached = np.cumsum(weights[order], axis=0)
    middle = np.argmax(reached >= 0.5 * reached[-1], axis=0, keepdims=True)
    return np.take_along_axis(order, middle, axis=0)


class _MembersPass:
    """The members' results, stacked along a first axis."""

    def __init__(self, ensemble: _WeightedMembers, points: Array) -> None:
        self._passes = [member.at(points) for member in ensemble.members]
        self._weights = ensemble.weights
        self._values = np.array([work.outputs for work in self._passes])

    @cached_property
    def _jacobians(self) -> Array:
        return np.array([work.jacobian for work in self._passes])

    def _summed_hessians(self, weights: Array) -> Array:
        pairs = zip(self._passes, weights, strict=True)
        return np.asarray(sum(work.hessian(row) for work, row in pairs))


class _MeanPass(_MembersPass):
    @cached_property
    def outputs(self) -> Array:
        return np.tensordot(self._weights, self._values, 1)

    @cached_property
    def jacobian(self) -> Array:
        return np.tensordot(self._weights, self._jacobians, 1)

    def hessian(self, weights: Array) -> Array:
        return self._summed_hessians(self._weights[:, None, None] * weights)


class _MeanAndStdPass(_MembersPass):
    def __init__(self, ensemble: _WeightedMembers, points: Array) -> None:
        super().__init__(ensemble, points)
        mean = np.tensordot(self._weights, self._values, 1)
        # Measured from one member, deviations are exactly zero where all agree.
        deviations = self._values - self._values[0]
        deviations -= np.tensordot(self._weights, deviations, 1)
        floor = (_RELATIVE_FLOOR * mean) ** 2 + _VARIANCE_FLOOR
        self._spread = np.sqrt(np.tensordot(self._weights, deviations**2, 1) + floor)
        # The slope of the spread in each member's prediction.
        self._slopes = self._weights[:, None, None] * deviations / self._spread
        self.outputs = np.hstack([mean, self._spread])

    @cached_property
    def _mean_jacobian(self) -> Array:
        return np.tensordot(self._weights, self._jacobians, 1)

    @cached_property
    def _deviation_jacobians(self) -> Array:
        return self._jacobians - self._mean_jacobian

    @cached_property
    def _spread_jacobian(self) -> Array:
        return np.sum(self._slopes[..., None] * self._deviation_jacobians, axis=0)

    @cached_property
    def jacobian(self) -> Array:
        return np.concatenate([self._mean_jacobian, self._spread_jacobian], axis=1)

    def hessian(self, weights: Array) -> Array:
        on_mean, on_spread = np.split(weights, 2, axis=1)
        shares = self._weights[:, None, None]
        factors = (on_spread / self._spread)[:, :, None]
        deviations, spread = self._deviation_jacobians, self._spread_jacobian
        return (
            self._summed_hessians(shares * on_mean + self._slopes * on_spread)
            + np.tensordot(self._weights, deviations.mT @ (factors * deviations), 1)
            - spread.mT @ (factors * spread)
        )


class _MedianPass(_MembersPass):
    def __init__(self, ensemble: _WeightedMembers, points: Array) -> None:
        super().__init__(ensemble, points)
        members = np.arange(len(self._weights))[:, None, None]
        self._chosen = 1.0 * (members == _median_member(self._values, self._weights))
        self.outputs = np.sum(self._chosen * self._values, axis=0)

    @cached_property
    def jacobian(self) -> Array:
        return np.sum(self._chosen[..., None] * self._jacobians, axis=0)

    def hessian(self, weights: Array) -> Array:
        return self._summed_hessians(self._chosen * weights)
