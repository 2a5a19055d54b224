"""The cost of enclosing the paper's network, beside that of its matrix products alone.

Run it with `python -m examples.benchmarks.global_search.kernel`.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import pyomo_mlfp as mlfp
from examples.benchmarks.global_search import models
from examples.benchmarks.global_search.cases import CASES
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure

BOXES, RADIUS, REPEATS = 200, 0.1, 5


def microseconds(work: Callable[[], Any]) -> np.ndarray:
    """The least processor time and the least wall time, for one box."""
    times = []
    for _ in range(REPEATS):
        began = np.array([time.process_time(), time.perf_counter()])
        work()
        times.append([time.process_time(), time.perf_counter()] - began)
    return np.min(times, axis=0) * 1e6 / BOXES


def main() -> None:
    network: Any = mlfp.as_surrogate(models.trained(CASES[-1])).predictor
    rng = np.random.default_rng(0)
    centers = rng.uniform(-0.9, 0.9, (network.n_inputs, BOXES))
    boxes = Boxes(centers - RADIUS, centers + RADIUS)
    # Each layer multiplies the polynomial's terms, the error and the size.
    products = [
        (w, rng.normal(size=(boxes.n_terms + 2, w.shape[1], BOXES))) for w in network.weights
    ]
    print("Microseconds for one box, as processor time and wall time")
    for threads in (1, 2):
        with threadpool_limits(threads), np.errstate(all="ignore"):
            whole = microseconds(lambda: network.enclose(Enclosure.of_variables(boxes)))
            alone = microseconds(lambda: [matrix @ terms for matrix, terms in products])
        print(f"{threads} threads: enclosure {whole.round()}, matrix products {alone.round()}")


if __name__ == "__main__":
    main()
