"""A surrogate with its inputs in another order, and a choice of its outputs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import TypeVar

import numpy as np

from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import OutputError, Surrogate, with_errors
from pyomo_mlfp.surrogates.transforms.affine import Selection

_Item = TypeVar("_Item")


def rearranged(surrogate: Surrogate, inputs: Sequence[int], outputs: Sequence[int]) -> Surrogate:
    """New input `i` is the old `inputs[i]`, a permutation; new output `j` is `outputs[j]`."""
    inputs, outputs = list(inputs), list(outputs)
    predictor = _with_outputs(_with_inputs(surrogate.predictor, inputs), outputs)
    if predictor is surrogate.predictor:
        return surrogate
    errors = (
        tuple(_with_permuted_points(error, inputs) for error in each.values())
        for each in (surrogate.errors, surrogate.smoothing_errors)
    )
    return replace(
        with_errors(surrogate, *(_chosen(each, outputs) or () for each in errors)),
        predictor=predictor,
        input_names=_chosen(surrogate.input_names, inputs),
        output_names=_chosen(surrogate.output_names, outputs),
        domain=_permuted(surrogate.domain, inputs),
    )


def _with_inputs(predictor: Predictor, order: list[int]) -> Predictor:
    if order == list(range(predictor.n_inputs)):
        return predictor
    if isinstance(predictor, Network):
        first, *others = predictor.weights
        return replace(predictor, weights=(np.ascontiguousarray(first[:, order]), *others))
    return compose(Selection(np.argsort(order), len(order)), predictor)


def _with_outputs(predictor: Predictor, chosen: list[int]) -> Predictor:
    if chosen == list(range(predictor.n_outputs)):
        return predictor
    if isinstance(predictor, Network) and predictor.activations[-1] == "identity":
        weights = (*predictor.weights[:-1], predictor.weights[-1][chosen])
        biases = (*predictor.biases[:-1], predictor.biases[-1][chosen])
        return replace(predictor, weights=weights, biases=biases)
    return compose(predictor, Selection(np.array(chosen, dtype=np.intp), predictor.n_outputs))


def _chosen(items: tuple[_Item, ...] | None, indices: list[int]) -> tuple[_Item, ...] | None:
    """`items[indices]`, up to the first index without one: a standard deviation has no error."""
    if items is None:
        return None
    return tuple(items[index] for index in takewhile(lambda i: i < len(items), indices))


def _with_permuted_points(error: OutputError, order: list[int]) -> OutputError:
    points = tuple(tuple(point[i] for i in order) for point in error.worst_inputs)
    return replace(error, worst_inputs=points)


def _permuted(domain: Domain | None, order: list[int]) -> Domain | None:
    if domain is None:
        return None
    envelope = domain.envelope and domain.envelope.permuted(order)
    return Domain(domain.lower[order], domain.upper[order], envelope)
