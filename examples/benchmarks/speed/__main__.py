"""Time whole jobs beside OMLT and a hand-written grey box.

    python -m examples.benchmarks.speed [networks control resolve algebra threads] [--figure FILE]

The peers need PyNumero's ASL library, which `make test` builds.
"""

import argparse
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from examples.benchmarks.speed import algebra, networks, recursions, resolve
from examples.benchmarks.speed.figure import draw_scaling
from examples.benchmarks.speed.measurement import Job, Measurement, measure

HUGE = (100, 1810, 1810, 1810, 1810, 2)
HAND_WRITTEN = ["hand-written", "hand-written, adaptive"]
FULL_SPACE = ["OMLT full", "OMLT full, initialised", "OMLT full, initialised, adaptive"]
OMLT = [*FULL_SPACE, "OMLT reduced", "OMLT reduced, adaptive"]
# On the largest of these, the first two settings are known to be slower.
OMLT_METHODS = {
    (5, 20, 20, 2): OMLT,
    (5, 100, 100, 120, 120, 2): OMLT,
    (5, 256, 256, 256, 256, 2): OMLT[2:],
    HUGE: [],
}
Series = dict[str, dict[int, float]]


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def n_weights(widths: Sequence[int]) -> int:
    return sum((before + 1) * after for before, after in pairwise(widths))


def row(case: str, job: Job, result: Measurement | None, ours: Measurement) -> list[Any]:
    if result is None:
        return [case, job.method, "failed, or too slow", *[""] * 4]
    agrees = abs(result.objective - ours.objective) <= 1e-6 * max(1, abs(ours.objective))
    return [
        case,
        job.method,
        f"{result.seconds * 1e3:,.1f}",
        f"{result.seconds / ours.seconds:,.1f}",
        result.iterations or "",
        f"{result.peak_bytes / 1e6:,.0f}",
        f"{result.objective:.7f}{'' if agrees and result.limit_is_active else ' (differs)'}",
    ]


def race(cases: Iterable[tuple[str, int, list[Job]]], patience: float) -> Series:
    """The first job of a case is ours. Returns each family's best time by the case's size."""
    series: Series = {}

    def rows() -> Iterable[list[Any]]:
        for case, size, jobs in cases:
            networks.trained(jobs[0].widths)
            ours = measure(jobs[0], patience)
            if ours is None:
                raise RuntimeError(f"mlfp did not solve {case}.")
            for job in jobs:
                result = ours if job is jobs[0] else measure(job, patience)
                yield row(case, job, result, ours)
                if result is not None and size:
                    times = series.setdefault(job.method.split()[0].rstrip(","), {})
                    times[size] = min(result.seconds, times.get(size, result.seconds))

    show(["case", "method", "ms", "ratio", "iterations", "peak MB", "objective"], rows())
    return series


def design_cases(threads: int, *, with_peers: bool) -> Iterable[tuple[str, int, list[Job]]]:
    for widths, omlt in OMLT_METHODS.items():
        methods = [
            "mlfp",
            *(["mlfp_ipopt", *HAND_WRITTEN, *omlt] if with_peers else HAND_WRITTEN[:1]),
        ]
        jobs = [Job(widths, method, threads=threads) for method in methods]
        yield "-".join(map(str, widths)), n_weights(widths), jobs
    if with_peers:
        # The methods end in different local optima of that network, so it gets a second problem.
        methods = ["mlfp", *HAND_WRITTEN]
        yield "the same, plus a cost", 0, [Job(HUGE, m, running_cost=0.005) for m in methods]


def control_cases() -> Iterable[tuple[str, int, list[Job]]]:
    for steps in (200, 1000, 2000):
        methods = ["mlfp", "mlfp with equalities", "mlfp_ipopt"]
        methods += HAND_WRITTEN[1:] if steps <= 1000 else []
        yield f"{steps} steps", steps, [Job(networks.DYNAMICS, m, steps) for m in methods]


def show_resolves() -> None:
    show(
        ["changed", "build ms", "first solve ms", "second ms", "iterations", "job ratio", "ratio"],
        (
            [
                name,
                *(f"{t * 1e3:.0f}" for t in (build, first, second)),
                count,
                f"{(build + first) / second:.1f}",
                f"{first / second:.1f}",
            ]
            for name, (build, first, second, count) in resolve.first_and_second().items()
        ),
    )


def show_algebra() -> None:
    show(
        ["10,000 variables", "mlfp ms", "PyomoNLP ms", "mlfp / PyomoNLP"],
        (
            [name, f"{ours * 1e3:.1f}", f"{theirs * 1e3:.1f}", f"{ours / theirs:.2f}"]
            for name, (ours, theirs) in algebra.compile_and_evaluate(10_000).items()
        ),
    )
    show(["recursion", "solver", "ms", "ratio", "objective"], recursions.recursion_rows())


def main() -> None:
    every = ["networks", "control", "resolve", "algebra", "threads"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=every, help=", ".join(every))
    parser.add_argument("--patience", type=float, default=240, help="seconds allowed for a job")
    parser.add_argument("--figure", default=str(networks.FOLDER / "scaling.png"))
    arguments = parser.parse_args()
    parts, patience = set(arguments.parts), arguments.patience
    if not parts <= set(every):
        parser.error(f"the parts are {', '.join(every)}")
    by_weights = race(design_cases(1, with_peers=True), patience) if "networks" in parts else {}
    by_steps = race(control_cases(), patience) if "control" in parts else {}
    if by_weights and by_steps:
        draw_scaling(by_weights, by_steps, arguments.figure)
    if "threads" in parts:
        print("\nOn two threads:")
        race(design_cases(2, with_peers=False), patience)
    torch.set_num_threads(1)
    with threadpool_limits(1):
        if "resolve" in parts:
            show_resolves()
        if "algebra" in parts:
            show_algebra()


if __name__ == "__main__":
    main()
