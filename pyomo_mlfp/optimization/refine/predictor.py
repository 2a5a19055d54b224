"""The posterior means of one black box's outputs, as a predictor with exact derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.optimization.refine.gp.kinks import Kinks, homogeneous
from pyomo_mlfp.optimization.refine.gp.monomial_prior import DEGREE
from pyomo_mlfp.optimization.refine.gp.monomials import basis, basis_slopes
from pyomo_mlfp.optimization.refine.gp.posterior import TAIL, Posterior
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling, restore
from pyomo_mlfp.surrogates.predictor import Predictor


@dataclass(frozen=True, eq=False)
class LocalPredictor(Predictor):
    """Every array but the scaling's has a leading axis over the outputs."""

    scaling: InputScaling
    base: Array
    bends: Array
    squares: Mask
    powers: Array | None
    # The trend is the quadratic form of this symmetric matrix in the basis.
    trend: Array
    metric: Array
    nodes: Array
    weights: Array
    # By output, for those that have any.
    kinks: dict[int, Kinks]

    @classmethod
    def of(cls, posteriors: Sequence[Posterior], base: Array) -> "LocalPredictor":
        """From one posterior per output, and the outputs at the centre."""
        trend = np.array([p.trend() for p in posteriors])
        trend[:, 0, 0] += [p.noise * p.weights.sum() for p in posteriors]
        powers = [np.ones(p.prior.n_inputs) if p.powers is None else p.powers for p in posteriors]
        return cls(
            scaling=posteriors[0].data.scaling,
            base=base,
            bends=np.array([p.warp.bend for p in posteriors]),
            squares=np.array([p.warp.squares for p in posteriors]),
            powers=np.array(powers) if any(p.powers is not None for p in posteriors) else None,
            trend=(trend + trend.mT) / 2,
            metric=np.array([p.metric for p in posteriors]),
            nodes=np.array([p.nodes for p in posteriors]),
            weights=np.array(
                [p.residual_variance * np.append(-p.weights.sum(), p.weights) for p in posteriors]
            ),
            kinks={i: k for i, p in enumerate(posteriors) if (k := p.hyperparameters.kinks).terms},
        )

    @property
    def is_smooth(self) -> bool:
        return not self.kinks

    @property
    def n_inputs(self) -> int:
        return len(self.scaling.centre)

    @property
    def n_outputs(self) -> int:
        return len(self.base)

    def at(self, points: Array) -> "_LocalPass":
        return _LocalPass(self, points)

    def shifted(self, shifts: Array) -> "LocalPredictor":
        return replace(self, base=self.base + shifts)

    def tilted(self, slopes: Array) -> "LocalPredictor":
        """With `slopes`, per output and offset, added to the linear terms."""
        trend = self.trend.copy()
        trend[:, 0, 1 : 1 + self.n_inputs] += slopes / 2
        trend[:, 1 : 1 + self.n_inputs, 0] += slopes / 2
        return replace(self, trend=trend)

    @cached_property
    def node_squares(self) -> Array:
        return np.sum(self.nodes**2, axis=-1)

    @cached_property
    def correlations_at_centre(self) -> Array:
        return np.exp(-TAIL * np.log1p(self.node_squares / (2 * TAIL)))


class _LocalPass:
    """Arrays have the leading axes (point, output)."""

    def __init__(self, model: LocalPredictor, points: Array) -> None:
        self._model, self._points = model, points[:, None]
        shape = (len(points), model.n_outputs, model.n_inputs)
        offsets = np.broadcast_to(model.scaling.offsets(self._points, model.powers), shape)
        self._basis = basis(offsets)
        self._half_trend = np.matvec(model.trend, self._basis)
        self._place = np.vecmat(offsets, model.metric)
        growth = np.vecdot(self._place, self._place)[..., None]
        growth = growth - 2 * np.matvec(model.nodes, self._place)
        self._spread = 2 * TAIL + model.node_squares + growth
        self._correlations = np.exp(-TAIL * np.log1p((model.node_squares + growth) / (2 * TAIL)))
        # The weights are large and cancel, so subtract the correlations without rounding error.
        fall = TAIL * np.log1p(growth / (2 * TAIL + model.node_squares))
        larger = np.maximum(self._correlations, model.correlations_at_centre)
        changes = np.sign(fall) * np.expm1(-np.abs(fall)) * larger
        straight = np.vecdot(self._basis, self._half_trend) + np.vecdot(changes, model.weights)
        self._kink_slopes, self._kink_forms = np.zeros(shape), {}
        for output, kinks in model.kinks.items():
            self._kink_forms[output] = form = kinks.active_form(offsets[:, output])
            rows = homogeneous(offsets[:, output])
            straight[:, output] += np.vecdot(rows, np.matvec(form, rows))
            self._kink_slopes[:, output] = 2 * np.matvec(form[:, 1:], rows)
        change, self.warp_slope, self._warp_bending = restore(straight, model.bends, model.squares)
        self.outputs = model.base + change

    @cached_property
    def _pull(self) -> Array:
        return self._correlations * self._model.weights * (2 * TAIL / self._spread)

    @cached_property
    def _to_nodes(self) -> Array:
        return self._model.nodes - self._place[..., None, :]

    @cached_property
    def _basis_slopes(self) -> Array:
        return basis_slopes(self._basis, self._model.n_inputs)

    @cached_property
    def _trend_by_basis(self) -> Array:
        return 2 * self._half_trend[..., 1:].reshape(self._basis_slopes.shape)

    @cached_property
    def _gradient(self) -> Array:
        """Of the straightened change, by the offsets."""
        residual = np.matvec(self._model.metric, np.vecmat(self._pull, self._to_nodes))
        trend = np.sum(self._trend_by_basis * self._basis_slopes, axis=-2)
        return residual + trend + self._kink_slopes

    @cached_property
    def _input_slopes(self) -> tuple[Array, Array]:
        return self._model.scaling.slopes(self._points, self._model.powers)

    @property
    def jacobian(self) -> Array:
        return self.warp_slope[..., None] * self._gradient * self._input_slopes[0]

    def hessian(self, weights: Array) -> Array:
        gradient, identity = self._gradient, np.eye(self._model.n_inputs)
        first, second = self._input_slopes
        inner = self._residual_hessian() + self._trend_hessian()
        for output, form in self._kink_forms.items():
            inner[:, output] += 2 * form[:, 1:, 1:]
        inner += self._warp_bending[..., None, None] * gradient[..., None] * gradient[..., None, :]
        inner *= first[..., None] * first[..., None, :]
        inner += (gradient * second)[..., None] * identity
        return np.einsum("ko,koij->kij", weights * self.warp_slope, inner)

    def _residual_hessian(self) -> Array:
        metric = self._model.metric
        bending = self._pull * (2 * TAIL + 2) / self._spread
        curvature = (self._to_nodes * bending[..., None]).mT @ self._to_nodes
        curvature -= self._pull.sum(axis=-1)[..., None, None] * np.eye(self._model.n_inputs)
        return metric @ curvature @ metric.mT

    def _trend_hessian(self) -> Array:
        n, slopes = self._model.n_inputs, self._basis_slopes
        flat = slopes.reshape(*slopes.shape[:2], DEGREE * n)
        products = self._model.trend[:, 1:, 1:] * flat[..., None] * flat[..., None, :]
        across = 2 * products.reshape(*flat.shape[:2], DEGREE, n, DEGREE, n).sum(axis=(2, 4))
        curvatures = slopes[..., :-1, :] * np.arange(2, DEGREE + 1)[:, None]
        along = np.sum(self._trend_by_basis[..., 1:, :] * curvatures, axis=-2)
        return across + along[..., None] * np.eye(n)
