"""The accuracy of `fit` beside other tools, the honesty of its errors, and its memory.

python -m examples.benchmarks.training [adam rates honesty peers memory] [--solubilities FILE]
"""

import argparse
import sys
import time
import tracemalloc
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import pyomo_mlfp as mlfp
from examples.benchmarks.training import peers, problems
from examples.benchmarks.training.problems import PROBLEMS, RATE_LAWS, Array

MANY_ROWS = 100_000
TARGET_RATIO = 5


def relative_error(predicted: Array, test: mlfp.Dataset) -> float:
    """The root-mean-square error, in standard deviations of each output."""
    return float(np.sqrt(np.mean(((predicted - test.Y) / test.Y.std(axis=0)) ** 2)))


def least_error(predictions: Iterable[Array], test: mlfp.Dataset) -> float:
    return min(relative_error(predicted, test) for predicted in predictions)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    texts = (f"{cell:.1e}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def compare_with_adam() -> float:
    """The same network and the same time for both. Returns the least ratio of the errors."""
    heading("problem", "rows", "seconds", "fit", "Adam", "ratio")
    cases = [*map(problems.function_case, PROBLEMS), problems.function_case("Williams-Otto", 2000)]
    ratios = []
    for name, data, test in cases:
        start = time.process_time()
        surrogate = mlfp.fit(data, hidden=peers.HIDDEN)
        seconds = time.process_time() - start
        ours = relative_error(surrogate.predict(test.X), test)
        theirs = least_error(peers.adam(data, test.X, seconds), test)
        ratios.append(theirs / ours)
        row(name, len(data), f"{seconds:.1f}", ours, theirs, f"{ratios[-1]:.1f}")
    return min(ratios)


def compare_with_logarithms() -> None:
    """The median relative error on rate laws."""
    heading("rate law", "fit", "logarithms by hand", "no transform")
    for name, data, test in map(problems.rate_case, RATE_LAWS):
        by_hand = mlfp.fit(mlfp.Dataset(np.log(data.X), np.log(data.Y)), transform=False)
        predictions = (
            mlfp.fit(data).predict(test.X),
            np.exp(by_hand.predict(np.log(test.X))),
            mlfp.fit(data, transform=False).predict(test.X),
        )
        row(name, *(float(np.median(np.abs(each / test.Y - 1))) for each in predictions))


def compare_reported_errors() -> None:
    """The errors that `fit` reports, beside those on a fifth of the data that it never had."""
    data = problems.supercritical_co2()
    heading(
        "fold",
        *(f"{name}: {which}" for name in data.output_names or () for which in ("reported", "true")),
    )
    rows = np.random.default_rng(0).permutation(len(data))
    for number, fold in enumerate(np.array_split(rows, 5), start=1):
        surrogate = mlfp.fit(problems.subset(data, np.setdiff1d(rows, fold)))
        true = np.sqrt(np.mean((surrogate.predict(data.X[fold]) - data.Y[fold]) ** 2, axis=0))
        reported = [error.rmse for error in surrogate.errors.values()]
        row(number, *np.column_stack([reported, true]).ravel().tolist())


def compare_with_peers(solubilities: Path | None) -> None:
    """Ours with its defaults; of each peer's models, the one with the least test error."""
    heading("data", "rows", "fit", 'fit, "gp"', "Adam", *peers.PEERS)
    cases = [*map(problems.function_case, PROBLEMS), problems.rate_case("Langmuir-Hinshelwood")]
    for name, data, test in [*cases, *problems.real_cases(solubilities)]:
        start = time.process_time()
        network = mlfp.fit(data)
        predictions = [
            [network.predict(test.X)],
            peers.adam(data, test.X, time.process_time() - start),
            *(peers.predictions_of(peer, data, test.X) for peer in peers.PEERS),
        ]
        predictions.insert(1, [mlfp.fit(data, "gp").predict(test.X)])
        row(name, len(data), *(least_error(each, test) for each in predictions))


def measure_many_rows() -> None:
    _, data, test = problems.function_case("Friedman 5", MANY_ROWS)
    tracemalloc.start()
    start = time.process_time()
    surrogate = mlfp.fit(data)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"\n{MANY_ROWS:,} rows ({(data.X.nbytes + data.Y.nbytes) / 1e6:.1f} MB): peak "
        f"{peak / 1e6:.0f} MB, {seconds:.0f} s, "
        f"error {relative_error(surrogate.predict(test.X), test):.1e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = ["adam", "rates", "honesty", "peers", "memory"]
    parser.add_argument("parts", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--solubilities", type=Path, help="measured CO2 pressures over MDEA")
    arguments = parser.parse_args()
    parts = {
        "adam": compare_with_adam,
        "rates": compare_with_logarithms,
        "honesty": compare_reported_errors,
        "peers": lambda: compare_with_peers(arguments.solubilities),
        "memory": measure_many_rows,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    torch.set_num_threads(1)
    with threadpool_limits(1):
        results = {part: parts[part]() for part in arguments.parts}
    if results.get("adam", TARGET_RATIO) < TARGET_RATIO:
        sys.exit(f"Adam's error is not {TARGET_RATIO} times ours on every case.")


if __name__ == "__main__":
    main()
