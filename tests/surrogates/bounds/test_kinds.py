"""Every kind of model that can be stored, against its own predictions on random boxes."""

from dataclasses import fields, is_dataclass
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeRegressor
from torch import nn

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.origin import Origin, last_double_rounding_below
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.categories import with_categories
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.polyharmonic import Polyharmonic
from pyomo_mlfp.surrogates.predictor import STORED_KINDS
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.transforms.affine import Selection
from tests.surrogates import catalogue
from tests.surrogates.bounds.checks import assert_encloses, random_boxes, width_on_small_boxes
from tests.surrogates.converters.onnx.test_operators import MODELS
from tests.surrogates.converters.pytorch.modules import around
from tests.surrogates.test_conformance import KINDS, surrogate_and_prediction
from tests.surrogates.torch_reference import perceptron


class Skipping(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = perceptron([3, 5, 3]), perceptron([3, 4, 3], nn.ReLU)

    def forward(self, x):
        return x + self.first(x) * self.second(x + self.first(x))


def spline(order):
    kernel = Polyharmonic(catalogue.UPPER - catalogue.LOWER, order)
    return Surrogate(KernelExpansion(kernel, catalogue.X[:9], catalogue.Y[:9] - 9, np.zeros(2)))


NETWORKS = {
    **{
        kind.__name__: lambda kind=kind: perceptron([3, 9, 9, 9, 2], kind)
        for kind in (nn.ReLU, nn.SiLU, nn.Tanh, nn.ELU, nn.LeakyReLU, nn.Hardtanh, nn.Hardswish)
    },
    "formula": lambda: around(lambda z: z + z.sin() ** 2 * z.cos() + (2 + z * z) ** 1.5),
    "skip connection": Skipping,
    **{f"onnx {name}": lambda model=model: model for name, model in MODELS.items()},
}
OTHERS = {
    **{name: lambda name=name: catalogue.fitted(name) for name in catalogue.CONSTANT_LEAVES},
    **{f"polyharmonic {order}": partial(spline, order) for order in (1, 2, 3)},
    "categories": lambda: Surrogate(with_categories(Selection(np.arange(3), 3), {0: ("a", "b")})),
    "smoothed combined tree": lambda: mlfp.as_surrogate(
        surrogate_and_prediction("combined tree")[0], smoothing=0.1, domain=catalogue.X
    ),
}
NAMES = [*KINDS, *NETWORKS, *OTHERS]
# These describe a model, and compute none of its outputs.
NO_FUNCTIONS = {"surrogate", "output_error", "domain", "envelope"}


@cache
def predictor_and_box(name):
    if name in KINDS:
        return surrogate_and_prediction(name)[0].predictor, catalogue.LOWER, catalogue.UPPER
    predictor = mlfp.as_surrogate((NETWORKS | OTHERS)[name]()).predictor
    if name in OTHERS:
        return predictor, catalogue.LOWER, catalogue.UPPER
    return predictor, -np.ones(predictor.n_inputs), np.ones(predictor.n_inputs)


@pytest.mark.parametrize("name", NAMES)
def test_bounds_hold_and_close_in(name):
    predictor, lower, upper = predictor_and_box(name)
    rng = np.random.default_rng(0)
    degree = 2 if len(lower) <= 12 else 1
    boxes = random_boxes(rng, lower, upper)
    assert_encloses(predictor.enclose, predictor.predict, *boxes, rng, degree=degree, n_points=12)
    size = 1 + np.abs(predictor.predict(rng.uniform(lower, upper, (5, len(lower))))).max(axis=0)
    assert (width_on_small_boxes(predictor.enclose, lower, upper, rng, 1e-9) < 1e-3 * size).all()


@given(name=st.sampled_from(NAMES), seed=st.integers(0, 10**6), degree=st.sampled_from([1, 2]))
def test_bounds_hold_behind_another_function(name, seed, degree):
    predictor, lower, upper = predictor_and_box(name)
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(len(lower), 2))
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    assert_encloses(
        lambda x: predictor.enclose(activated("sin", x.affine(mixing)) * half + middle),
        lambda x: predictor.predict(np.sin(x @ mixing.T) * half + middle),
        *random_boxes(rng, [-1, -1], [1, 1]),
        rng,
        degree=degree,
    )


def classes_in(item):
    if isinstance(item, tuple):
        return set().union(*map(classes_in, item))
    if not is_dataclass(item):
        return set()
    return {type(item)}.union(*(classes_in(getattr(item, field.name)) for field in fields(item)))


def test_every_stored_kind_is_among_these():
    tested = classes_in(tuple(predictor_and_box(name)[0] for name in NAMES))
    assert {name for name, kind in STORED_KINDS.items() if kind not in tested} == NO_FUNCTIONS


@pytest.mark.parametrize("name", ["SiLU", "Tanh", "gp rbf", "svr poly", "cubic"])
def test_the_error_of_a_smooth_model_is_of_third_order(name):
    predictor, lower, upper = predictor_and_box(name)
    radii = np.outer(upper - lower, [1e-2, 1e-3])
    middle = (0.4 * lower + 0.6 * upper)[:, None]
    with np.errstate(all="ignore"):
        y = predictor.enclose(Enclosure.of_variables(Boxes(middle - radii, middle + radii)))
    assert (y.error[:, 1] < y.error[:, 0] / 700).all()


def test_a_tree_is_constant_up_to_the_last_float_before_its_threshold():
    x = np.array([[0.1], [0.7], [1e9 + 64], [1e9 + 320]])
    tree = DecisionTreeRegressor().fit(x, np.arange(4))
    thresholds = np.sort(tree.tree_.threshold[tree.tree_.children_left >= 0])
    last = last_double_rounding_below(thresholds)[:, None]
    assert tree.predict(last).tolist() == [0, 1, 2]
    assert tree.predict(np.nextafter(last, np.inf)).tolist() == [1, 2, 3]


@given(st.floats(-1e6, 1e6), st.sampled_from([-3.7, 1e-5, 0.3]), st.floats(-5, 5))
def test_a_threshold_is_traced_back_through_a_scaler_exactly(center, factor, threshold):
    origin = Origin.of(np.array([0])).rescaled([center], [factor], [0.25])
    last = origin.last_before(np.array([threshold]), np.array([-1e8]), np.array([1e8]))
    first, second = (np.append(last, np.nextafter(last, np.inf)) - center) * factor + 0.25
    assert (first <= threshold) != (second <= threshold)
