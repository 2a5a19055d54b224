"""Time a network's outputs, Jacobian and weighted Hessian against vectorised autograd.

    python -m examples.benchmarks.derivatives [--threads 2]

The floor is the time of the closed form's matrix products alone, in numpy, into ready arrays.
Each figure is the best of several rounds, in which the three take turns.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.autograd.functional import hessian, jacobian

import pyomo_mlfp as mlfp

AGREEMENT = 1e-10


@dataclass(frozen=True)
class Case:
    widths: tuple[int, ...]
    activation: type[torch.nn.Module]
    points: int = 1
    target: float | None = None

    def network(self) -> torch.nn.Module:
        layers = [(torch.nn.Linear(*pair), self.activation()) for pair in pairwise(self.widths)]
        return torch.nn.Sequential(*[part for layer in layers for part in layer][:-1]).double()


CASES = [
    Case((5, 100, 100, 120, 120, 6), torch.nn.SiLU, target=20.0),
    Case((5, 20, 20, 2), torch.nn.Tanh),
    Case((5, 100, 100, 120, 120, 2), torch.nn.Tanh),
    Case((5, 256, 256, 256, 256, 2), torch.nn.Tanh),
    Case((50, 128, 128, 200), torch.nn.Tanh),
    Case((3, 64, 64, 2), torch.nn.Tanh, points=1000),
    Case((100, 1800, 1800, 1800, 1800, 2), torch.nn.Tanh),
]


def by_surrogate(surrogate: mlfp.Surrogate, x: np.ndarray, weights: np.ndarray) -> list[Any]:
    evaluation = surrogate.at(x)
    return [evaluation.outputs, evaluation.jacobian, evaluation.hessian(weights)]


def by_autograd(network: torch.nn.Module, x: torch.Tensor, weights: torch.Tensor) -> list[Any]:
    with torch.no_grad():
        outputs = network(x)
    if x.ndim == 1:
        slopes = jacobian(network, x, vectorize=True)
        return [outputs, slopes, hessian(lambda x: network(x) @ weights, x, vectorize=True)]

    # The points are independent, so summing over them gives each point's own derivatives.
    def summed_gradient(x: torch.Tensor) -> torch.Tensor:
        return torch.autograd.grad((network(x) @ weights).sum(), x, create_graph=True)[0].sum(0)

    slopes = jacobian(lambda x: network(x).sum(0), x, vectorize=True)
    bends = jacobian(summed_gradient, x, vectorize=True)
    return [outputs, slopes.transpose(0, 1), bends.transpose(0, 1)]


def matrix_products(case: Case) -> Callable[[], None]:
    """Per layer: the values and the tangents forward, the adjoint back, the Hessian's term."""
    count, n_inputs, last = case.points, case.widths[0], len(case.widths) - 2
    products = []
    for layer, (before, after) in enumerate(pairwise(case.widths)):
        weight = np.ones((after, before))
        products.append((np.ones((count, before)), weight.T))
        if layer:
            products.append((np.ones((count * n_inputs, before)), weight.T))
            products.append((np.ones((count, after)), weight))
        if layer < last:
            products.append((np.ones((count, n_inputs, after)), np.ones((count, after, n_inputs))))
    calls = [(a, b, a @ b) for a, b in products]

    def run() -> None:
        for a, b, result in calls:
            np.matmul(a, b, out=result)

    return run


def best_times(jobs: list[Callable[[], Any]], rounds: int, seconds: float) -> list[float]:
    best = [np.inf] * len(jobs)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            calls, began = 0, time.perf_counter()
            while not calls or time.perf_counter() - began < seconds:
                job()
                calls += 1
            best[place] = min(best[place], (time.perf_counter() - began) / calls)
    return best


def measure(case: Case, rounds: int = 7, seconds: float = 0.1) -> tuple[float, list[float]]:
    """The largest difference from autograd; the times of ours, autograd, floor and conversion."""
    network, rng = case.network().requires_grad_(False), np.random.default_rng(0)
    x = rng.normal(size=(case.points, case.widths[0])).squeeze()
    arrays = x, rng.normal(size=case.widths[-1])
    tensors = [torch.from_numpy(array) for array in arrays]
    surrogate = mlfp.as_surrogate(network)
    jobs: list[Callable[[], Any]] = [
        lambda: by_surrogate(surrogate, *arrays),
        lambda: by_autograd(network, *tensors),
        matrix_products(case),
        lambda: mlfp.as_surrogate(network),
    ]
    pairs = zip(jobs[0](), jobs[1](), strict=True)
    difference = max(np.abs(ours - theirs.numpy()).max() for ours, theirs in pairs)
    return difference, best_times(jobs, rounds, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--threads", type=int, default=1)
    threads = parser.parse_args().threads
    torch.manual_seed(0)
    torch.set_num_threads(threads)
    print(f"Times in microseconds, on {threads} thread(s).\n")
    print("| network | points | mlfp | autograd | ratio | floor | as_surrogate | difference |")
    print("| --- " * 8 + "|")
    missed = []
    for case in CASES:
        with threadpool_limits(threads):
            difference, (ours, theirs, floor, conversion) = measure(case)
        name = f"{'-'.join(map(str, case.widths))} {case.activation.__name__}"
        print(
            f"| {name} | {case.points} | {ours * 1e6:,.0f} | {theirs * 1e6:,.0f} "
            f"| {theirs / ours:.1f} | {floor * 1e6:,.0f} | {conversion * 1e6:,.0f} "
            f"| {difference:.0e} |"
        )
        if not difference <= AGREEMENT:
            missed.append(f"{name} differs from autograd by more than {AGREEMENT}")
        if case.target and threads == 1 and theirs / ours < case.target:
            missed.append(f"{name} is less than {case.target:g} times as fast as autograd")
    if missed:
        raise SystemExit("Missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
