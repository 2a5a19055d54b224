"""Sums, means and maxima over axes or groups of elements, and the layers made of them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, rearranged, weighted_sums


def reduced(
    combine: Callable[[Symbol, np.ndarray], Symbol],
    x: Symbol,
    axes: Iterable[int],
    *,
    keepdims: bool = True,
) -> Symbol:
    """`x` reduced over `axes` by one of the functions below, such as `sum_of`."""
    chosen = [axis % x.ndim for axis in axes]
    places = np.moveaxis(np.arange(x.size).reshape(x.shape), chosen, range(-len(chosen), 0))
    result = combine(x, places.reshape(*places.shape[: x.ndim - len(chosen)], -1))
    kept = [1 if axis in chosen else size for axis, size in enumerate(x.shape)]
    return result.reshape(kept) if keepdims else result


def standardized(x: Symbol, axes: Iterable[int], epsilon: float) -> Symbol:
    """`(x - mean) / sqrt(variance + epsilon)` over `axes`, as in layer normalisation."""
    axes = list(axes)
    return unit_mean_square(x - reduced(mean_of, x, axes), axes, epsilon)


def unit_mean_square(x: Symbol, axes: Iterable[int], epsilon: float) -> Symbol:
    """`x / sqrt(mean(x**2) + epsilon)` over `axes`, as in RMS normalisation."""
    return x * (reduced(mean_of, x**2, axes) + epsilon) ** -0.5


def root(total: Symbol, order: float = 2.0) -> Symbol:
    """`total ** (1 / order)` for a sum of powers, as in a norm.

    The floor declares the kink at zero, and makes the slope there zero instead of undefined.
    """
    return total if order == 1 else total.maximum(1e-60) ** (1 / order)


def log_softmax(x: Symbol, axis: int) -> Symbol:
    return x - reduced(log_sum_exp_of, x, [axis])


def sum_of(x: Symbol, groups: np.ndarray) -> Symbol:
    """The sum of the elements of `x` that are numbered along the last axis of `groups`."""
    return weighted_sums([x], groups, 1.0, groups.shape[:-1])


def mean_of(x: Symbol, groups: np.ndarray) -> Symbol:
    """Likewise their mean. Numbers below zero are left out."""
    counts = (groups >= 0).sum(axis=-1, keepdims=True)
    return weighted_sums([x], groups, 1.0 / counts, groups.shape[:-1])


def maximum_of(x: Symbol, groups: np.ndarray) -> Symbol:
    """Likewise the largest."""
    filled = np.where(groups >= 0, groups, groups.max(axis=-1, keepdims=True))
    return _pairwise(x, filled, Symbol.maximum)


def minimum_of(x: Symbol, groups: np.ndarray) -> Symbol:
    return -maximum_of(-x, groups)


def product_of(x: Symbol, groups: np.ndarray) -> Symbol:
    return _pairwise(x, groups, lambda a, b: a * b)


def log_sum_exp_of(x: Symbol, groups: np.ndarray) -> Symbol:
    # Unlike the usual shift by the maximum, this has no kink.
    return _pairwise(x, groups, lambda a, b: a + (b - a).apply("softplus"))


def _pairwise(x: Symbol, groups: np.ndarray, combine: Callable[[Any, Any], Symbol]) -> Symbol:
    """Reduce each group by combining its halves, again and again."""

    def part(whole: Symbol, start: int, stop: int | None) -> Symbol:
        return rearranged(lambda places: places[..., start:stop], whole)

    rest = rearranged(lambda places: places.reshape(-1)[groups], x)
    while half := rest.shape[-1] // 2:
        paired = combine(part(rest, 0, half), part(rest, half, 2 * half))
        rest = rearranged(lambda a, b: np.concatenate([a, b[..., 2 * half :]], -1), paired, rest)
    return rest.reshape(groups.shape[:-1])
