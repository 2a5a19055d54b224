"""The algebraic form of each kind of predictor."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp.modeling.full_space import kernels, networks, transforms, trees
from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.functions import normal_distribution
from pyomo_mlfp.modeling.full_space.piecewise import write_choice, write_median
from pyomo_mlfp.surrogates.categories import CategoricalInputs
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble, WeightedMedian
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.normalization import Normalization
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials
from pyomo_mlfp.surrogates.trees.forest import Forest
from pyomo_mlfp.surrogates.trees.soft_forest import SoftForest
from pyomo_mlfp.surrogates.trees.soft_tree import SoftSplit
from pyomo_mlfp.surrogates.trees.tree import Split


def write(predictor: Predictor, x: Expressions, form: Formulation) -> Expressions:
    """The outputs at `x`, with the variables and constraints they need added to `form`.

    Raises NotImplementedError, naming the part, where there is no algebraic form.
    """
    if type(predictor) not in _WRITERS:
        raise NotImplementedError(f"a {predictor.description}, which has no algebraic form")
    return _WRITERS[type(predictor)](predictor, x, form)


def _pipeline(pipeline: Pipeline, x: Expressions, form: Formulation) -> Expressions:
    for stage in pipeline.stages:
        x = write(stage, x, form)
    return x


def _each(members: tuple[Predictor, ...], x: Expressions, form: Formulation) -> list[Expressions]:
    x = form.define(x)
    return [write(member, x, form) for member in members]


def _ensemble(ensemble: Ensemble, x: Expressions, form: Formulation) -> Expressions:
    members = [form.define(values) for values in _each(ensemble.members, x, form)]
    averaging = np.kron(ensemble.weights, np.eye(len(members[0])))
    mean = Expressions.joined(members).affine(averaging)
    if not ensemble.with_std:
        return mean
    mean = form.define(mean)
    squares = Expressions.joined([(member - mean) ** 2 for member in members])
    return Expressions.joined([mean, form.root(squares.affine(averaging))])


def _median(median: WeightedMedian, x: Expressions, form: Formulation) -> Expressions:
    members = form.define(Expressions.joined(_each(median.members, x, form)))
    outputs = (members[i :: median.n_outputs] for i in range(median.n_outputs))
    return Expressions.joined([write_median(output, median.weights, form) for output in outputs])


def _split(split: Split, x: Expressions, form: Formulation) -> Expressions:
    x = form.define(x)
    excess = x.affine(split.normal[None], -split.threshold)
    if excess.upper[0] <= 0 or excess.lower[0] > 0:
        form.relies_on_ranges = True
        return write(split.below if excess.upper[0] <= 0 else split.above, x, form)
    below, above = map(form.define, _each(split.parts, x, form))
    return write_choice(excess, below, above, form)


def _soft_split(split: SoftSplit, x: Expressions, form: Formulation) -> Expressions:
    x = form.define(x)
    below, above = map(form.define, _each(split.parts, x, form))
    distance = x.affine(-split.normal[None] / split.blur, split.threshold / split.blur)
    share = form.define(normal_distribution(form.define(distance), form))
    blend = share * below + (1.0 - share) * above
    return blend.within(np.minimum(below.lower, above.lower), np.maximum(below.upper, above.upper))


def _soft_forest(soft: SoftForest, x: Expressions, form: Formulation) -> Expressions:
    cells = soft.cells
    # The first and the last plane lie at infinity.
    features, thresholds = cells.plane_features[1:-1], cells.plane_thresholds[1:-1]
    shares = Expressions.constant(1.0, len(cells.values))
    if len(features):
        distances = (thresholds - form.define(x)[features]) * (1.0 / soft.widths[features])
        inner = form.define(normal_distribution(distances, form))
        below = Expressions.joined(
            [Expressions.constant(0.0, 1), inner, Expressions.constant(1.0, 1)]
        )
        for lower, upper in zip(cells.lower, cells.upper, strict=True):
            shares = shares * (below[upper] - below[lower]).within(0.0, 1.0)
    return shares.affine(cells.values.T, soft.forest.offset)


_WRITERS: dict[type, Callable[[Any, Expressions, Formulation], Expressions]] = {
    Network: networks.write_network,
    Graph: networks.write_graph,
    KernelExpansion: kernels.write_expansion,
    GaussianProcess: kernels.write_process,
    Scaling: lambda scaling, x, _: (x - scaling.center) * scaling.factor + scaling.offset,
    Affine: lambda affine, x, form: form.define(x).affine(affine.weights, affine.bias),
    Selection: lambda selection, x, _: x[selection.columns],
    CategoricalInputs: lambda selection, x, _: x[selection.columns],
    Monomials: transforms.write_monomials,
    Normalization: transforms.write_normalization,
    Elementwise: transforms.write_elementwise,
    Pipeline: _pipeline,
    Stack: lambda stack, x, form: Expressions.joined(_each(stack.members, x, form)),
    Ensemble: _ensemble,
    WeightedMedian: _median,
    Forest: trees.write_forest,
    Split: _split,
    SoftSplit: _soft_split,
    SoftForest: _soft_forest,
}
