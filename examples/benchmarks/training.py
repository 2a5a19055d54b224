"""`fit` against plain Adam at the same size and wall time, and the memory of 100,000 rows.

python -m examples.benchmarks.training
"""

import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import HARTMANN, POWELL, ROSENBROCK
from examples.processes import williams_otto

Array = NDArray[np.float64]
Problem = tuple[Callable[[Array], Sequence[float]], Sequence[tuple[float, float]]]

HIDDEN = (16, 16)
N_TEST_ROWS, MANY_ROWS = 2000, 100_000
LEARNING_RATES = (1e-3, 1e-2)
TARGET_RATIO = 5


def friedman(x: Array) -> list[float]:
    return [10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]]


def plant(x: Array) -> list[float]:
    return list(williams_otto.simulate(x).values())


PROBLEMS: dict[str, Problem] = {
    "Friedman 5": (friedman, [(0, 1)] * 5),
    "Hartmann 3": (HARTMANN.function, HARTMANN.bounds),
    "Powell 4": (POWELL.function, POWELL.bounds),
    "Rosenbrock 4": (ROSENBROCK.function, ROSENBROCK.bounds),
    "Williams-Otto": (plant, list(williams_otto.BOX.values())),
}
CASES = [*((name, 350) for name in PROBLEMS), ("Williams-Otto", 2000)]


def runs(problem: Problem, count: int, seed: int) -> mlfp.Dataset:
    """`count` successful runs at random points of the box."""
    function, bounds = problem
    rng = np.random.default_rng(seed)
    lower, upper = np.transpose(bounds)
    X, Y = [], []
    while len(X) < count:
        point = rng.uniform(lower, upper)
        with suppress(ValueError):
            Y.append(function(point))
            X.append(point)
    return mlfp.Dataset(X, Y)


def adam(data: mlfp.Dataset, rate: float, seconds: float) -> Callable[[Array], Array]:
    """The same Swish network on standardised data, after `seconds` of full-batch Adam."""
    torch.manual_seed(0)
    layers: list[torch.nn.Module] = []
    for n_in, n_out in pairwise([data.X.shape[1], *HIDDEN, data.Y.shape[1]]):
        layers += [torch.nn.Linear(n_in, n_out), torch.nn.SiLU()]
    network = torch.nn.Sequential(*layers[:-1])
    optimiser = torch.optim.Adam(network.parameters(), lr=rate)

    def scaled(values: Array, like: Array) -> torch.Tensor:
        return torch.tensor((values - like.mean(axis=0)) / like.std(axis=0), dtype=torch.float32)

    X, Y = scaled(data.X, data.X), scaled(data.Y, data.Y)
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(X), Y).backward()
        optimiser.step()
    spread, mean = data.Y.std(axis=0), data.Y.mean(axis=0)
    return lambda points: network(scaled(points, data.X)).detach().numpy() * spread + mean


def relative_error(predict: Callable[[Array], Array], test: mlfp.Dataset) -> float:
    """The root-mean-square error, in standard deviations of each output."""
    return float(np.sqrt(np.mean(((predict(test.X) - test.Y) / test.Y.std(axis=0)) ** 2)))


def compare_with_adam() -> float:
    """Print the table, and return the least ratio of the errors."""
    print("| problem | rows | seconds | fit | Adam | ratio |\n" + "| --- " * 6 + "|")
    ratios = []
    for name, n_rows in CASES:
        data, test = runs(PROBLEMS[name], n_rows, 0), runs(PROBLEMS[name], N_TEST_ROWS, 1)
        start = time.perf_counter()
        surrogate = mlfp.fit(data, hidden=HIDDEN, seed=0)
        seconds = time.perf_counter() - start
        ours = relative_error(surrogate.predict, test)
        theirs = min(relative_error(adam(data, rate, seconds), test) for rate in LEARNING_RATES)
        ratios.append(theirs / ours)
        print(
            f"| {name} | {n_rows} | {seconds:.1f} | {ours:.1e} | {theirs:.1e} | {ratios[-1]:.1f} |"
        )
    print(f"Ratio: median {np.median(ratios):.1f}, least {min(ratios):.1f}; target {TARGET_RATIO}")
    return min(ratios)


def measure_many_rows() -> None:
    problem = PROBLEMS["Friedman 5"]
    data = runs(problem, MANY_ROWS, seed=0)
    tracemalloc.start()
    start = time.perf_counter()
    surrogate = mlfp.fit(data, seed=0)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    error = relative_error(surrogate.predict, runs(problem, N_TEST_ROWS, seed=1))
    print(
        f"{MANY_ROWS:,} rows ({(data.X.nbytes + data.Y.nbytes) / 1e6:.1f} MB): "
        f"peak {peak / 1e6:.0f} MB, {seconds:.0f} s, error {error:.1e}"
    )


def main() -> None:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        ratio = compare_with_adam()
        measure_many_rows()
    sys.exit(0 if ratio >= TARGET_RATIO else "The target was missed.")


if __name__ == "__main__":
    main()
