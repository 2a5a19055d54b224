"""Predictors applied one after the other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as
from pyomo_mlfp.surrogates.transforms.affine import DiagonalPass, Scaling, Selection, StagePass


@stored_as("pipeline")
@dataclass(frozen=True, eq=False)
class Pipeline(Composite):
    """`y = stages[-1](... stages[0](x))`. Build one with `compose`."""

    stages: tuple[Predictor, ...]

    def __post_init__(self) -> None:
        if not self.stages:
            raise ValueError("A pipeline needs at least one step.")
        for first, second in zip(self.stages, self.stages[1:], strict=False):
            if first.n_outputs != second.n_inputs:
                raise ValueError(
                    f"A step that gives {first.n_outputs} values is followed by one that takes "
                    f"{second.n_inputs}. Fit the steps on the same columns."
                )

    @property
    def description(self) -> str:
        models = [s for s in self.stages if not isinstance(s, Scaling | Selection)]
        text = ", then ".join(stage.description for stage in models or self.stages)
        return text if len(text) <= 90 else f"pipeline to {(models or self.stages)[-1].description}"

    @property
    def parts(self) -> tuple[Predictor, ...]:
        return self.stages

    def with_parts(self, parts: tuple[Predictor, ...]) -> Predictor:
        return compose(*parts)

    @property
    def n_inputs(self) -> int:
        return self.stages[0].n_inputs

    @property
    def n_outputs(self) -> int:
        return self.stages[-1].n_outputs

    def predict(self, points: Array) -> Array:
        for stage in self.stages:
            points = stage.predict(points)
        return points

    def at(self, points: Array) -> Pass:
        return in_chunks(lambda chunk: _PipelinePass(self, chunk), points, self._numbers_per_point)

    def enclose(self, x: Enclosure) -> Enclosure:
        for stage in self.stages:
            x = stage.enclose(x)
        return x

    @cached_property
    def _numbers_per_point(self) -> int:
        return self.n_inputs * max(stage.n_outputs for stage in self.stages)


def compose(*predictors: Predictor) -> Predictor:
    """The predictors applied in the order given, as one flat pipeline."""
    stages: list[Predictor] = []
    for predictor in predictors:
        stages.extend(predictor.stages if isinstance(predictor, Pipeline) else [predictor])
    return stages[0] if len(stages) == 1 else Pipeline(tuple(stages))


class _PipelinePass:
    """The chain rule. The Hessian is `sum_s T_s' H_s(w_s) T_s` over the stages `s`.

    `T_s` is the Jacobian of the stage's inputs, carried forward, and `w_s` the weights on its
    outputs, carried back.
    """

    def __init__(self, pipeline: Pipeline, points: Array) -> None:
        self._passes: list[Pass] = []
        for stage in pipeline.stages:
            self._passes.append(stage.at(points))
            points = self._passes[-1].outputs
        self.outputs = points

    @cached_property
    def _tangents(self) -> list[Array]:
        """The Jacobian of each stage's outputs in the pipeline's inputs."""
        first, *others = self._passes
        tangents = [first.jacobian]
        for position, work in enumerate(others):
            if isinstance(work, StagePass):
                tangents.append(work.push_forward(tangents[-1]))
            elif position == 0 and isinstance(first, DiagonalPass):
                tangents.append(work.jacobian * first.slopes[..., None, :])
            else:
                tangents.append(work.jacobian @ tangents[-1])
        return tangents

    @property
    def jacobian(self) -> Array:
        return self._tangents[-1]

    def hessian(self, weights: Array) -> Array:
        count, _, width = self.jacobian.shape
        total = np.zeros((count, width, width))
        for work, tangents in zip(self._passes[:0:-1], self._tangents[-2::-1], strict=True):
            if isinstance(work, StagePass):
                curvature = work.projected_hessian(weights, tangents)
                if curvature is not None:
                    total += curvature
                weights = work.pull_back(weights)
            else:
                total += tangents.mT @ work.hessian(weights) @ tangents
                weights = (weights[:, None, :] @ work.jacobian)[:, 0]
        return total + self._passes[0].hessian(weights)
