"""A surrogate that holds every kind of the first release.

version_1.mlfp was saved from it, and version_1.json holds its predictions at `POINTS`. They show
that old files still load, so never write them again: give a new kind a further sample.
"""

from functools import cache
from pathlib import Path

import numpy as np

from pyomo_mlfp import Surrogate
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble, WeightedMedian
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.kernels import algebra, inner_products, kernel, radial, separable
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.networks import steps
from pyomo_mlfp.surrogates.networks.formula import Formula
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.surrogate import OutputError
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.normalization import Normalization
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials
from pyomo_mlfp.surrogates.trees.forest import Forest, Nodes
from pyomo_mlfp.surrogates.trees.soft_forest import SoftForest
from pyomo_mlfp.surrogates.trees.soft_tree import SoftSplit
from pyomo_mlfp.surrogates.trees.tree import Split

PATH = Path(__file__).with_name("version_1.mlfp")
POINTS = np.array([[0.3, 0.8], [0.9, 0.2], [0.55, 0.6]])


@cache
def every_kind():
    draw = np.random.default_rng(0).random
    members = [*networks(draw), *kernel_models(draw), *trees(draw), stages(draw)]
    stack = Stack(tuple(members))
    errors = (OutputError(0.1, 0.2, float("nan")),)
    names = tuple(f"y{i}" for i in range(stack.n_outputs))
    return Surrogate(stack, ("T", "Δp"), names, Domain.from_points(draw((20, 2))), errors, errors)


def networks(draw):
    program = (
        steps.Scale((0,), draw(2), draw(1)),
        steps.Apply((1,), "sin"),
        steps.Power((2,), 2.0),
        steps.Add((0, 3)),
        steps.Multiply((4, 2)),
        steps.Maximum((5, 0)),
    )
    layers = (draw((2, 2)), draw((2, 3)).T), (draw(2), draw(3))
    joined = steps.Sparse((0, 6), np.array([0, 1, 1]), np.array([3, 0, 2]), draw(3), 4, draw(2))
    yield Network(*layers, (Formula(program), "swish"))
    yield Graph((*program, joined, steps.Dense((7,), draw((1, 2)), draw(1))), 2)


def kernel_models(draw):
    kernels = [
        algebra.Sum(radial.Gaussian(draw(2)), kernel.White(0.1)),
        algebra.Product(radial.Matern(draw(1), 2.5), kernel.Constant(2.0)),
        algebra.Sum(radial.RationalQuadratic(draw(1), 0.7), radial.Periodic(draw(1), 1.5)),
        algebra.Mapped("exp", 0.5, algebra.Sum(separable.Manhattan(), separable.ChiSquared())),
        algebra.Sum(inner_products.Dot(0.5, 1.0), inner_products.Cosine()),
    ]
    models = [KernelExpansion(k, draw((3, 2)), draw((3, 1)), draw(1)) for k in kernels]
    yield GaussianProcess(models[0], 2 * np.eye(3) + np.tril(draw((3, 3))), draw(1), True)
    yield Ensemble(tuple(models[1:]), np.full(4, 0.25), True)
    yield WeightedMedian(tuple(models[:3]), draw(3))


def trees(draw):
    left, right = np.array([1, -1, -1]), np.array([2, -1, -1])
    stump = Nodes(np.array([1, 0, 0]), np.full(3, 0.5), left, right, draw((3, 1)))
    forest = Forest.from_trees([stump], draw(1), 2, single_precision=True)
    leaves = [Affine(draw((1, 2)), draw(1)) for _ in range(2)]
    yield Split(np.array([1.0, -1.0]), 0.0, forest, leaves[0])
    yield SoftSplit(draw(2), 0.5, SoftForest(forest, draw(2)), leaves[1], 0.2)


def stages(draw):
    return compose(
        Scaling(-draw(2), draw(2), draw(2)),
        Normalization("l2", 2),
        Elementwise("box_cox", draw(2)),
        Monomials.up_to(2, 2),
        Selection(np.array([4, 1]), 6),
    )


def places(entry):
    """Each container in nested JSON, with each of its keys."""
    keys = entry if isinstance(entry, dict) else range(len(entry))
    for key in keys:
        yield entry, key
        if isinstance(entry[key], dict | list):
            yield from places(entry[key])
