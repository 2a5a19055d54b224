"""`mlfp_global` beside MAiNGO, SCIP and OMLT with HiGHS: the whole job from a trained model.

Run it with `python -m examples.benchmarks.global_search`, on Linux. The peers take about twenty
minutes, once: their results are kept in results/global_search/results.jsonl.
"""

import argparse
import statistics

from examples.benchmarks.global_search.cases import CASES, Case
from examples.benchmarks.global_search.measurement import OURS, Measurement, measured

CAP = 60.0
FEW_INPUTS = 7
PEERS = {"maingo": "MAiNGO", "omlt_highs": "OMLT, HiGHS", "scip": "SCIP"}


def run_peers(case: Case) -> dict[str, Measurement]:
    """Only the best peer counts, so each is stopped at the best time so far."""
    methods = ["maingo", "scip"]
    if case.kind == "trees":
        methods = ["omlt_highs", "scip"]
    elif case.kind == "relu":
        methods.insert(0 if case.n_inputs > 2 else 1, "omlt_highs")
    results: dict[str, Measurement] = {}
    for method in methods:
        results[method] = measured(case, method, max(1.0, best_seconds(results)))
    return results


def best_seconds(results: dict[str, Measurement]) -> float:
    return min([CAP, *(result.seconds for result in results.values() if result.is_proved)])


def cell(result: Measurement | None) -> str:
    if result is None:
        return ""
    if result.is_proved:
        return f"{result.seconds:.3g}"
    return f"gap {result.gap:.2g} at {result.seconds:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the cases whose names start so")
    parser.add_argument("--peers-only", action="store_true")
    parser.add_argument("--kept", action="store_true", help="reuse our own last results too")
    options = parser.parse_args()
    print(f"| model | objective | `{OURS}` | {' | '.join(PEERS.values())} | ratio | MB |")
    print("| --- " * (5 + len(PEERS)) + "|")
    ratios = []
    for case in CASES:
        if not case.name.startswith(tuple(options.names or [""])):
            continue
        peers = run_peers(case)
        cells = " | ".join(cell(peers.get(method)) for method in PEERS)
        if options.peers_only:
            print(f"| {case.name} | | | {cells} | | |", flush=True)
            continue
        ours = measured(case, OURS, CAP, afresh=not options.kept)
        ratio = best_seconds(peers) / best_seconds({OURS: ours})
        # The paper's network has a target of its own, in seconds.
        if case.n_inputs <= FEW_INPUTS and case is not CASES[-1]:
            ratios.append(ratio)
        row = f"{ours.objective:.4f} | {cell(ours)} | {cells} | {ratio:.3g}"
        print(f"| {case.name} | {row} | {ours.peak_megabytes:.0f} |", flush=True)
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nUp to {FEW_INPUTS} inputs: geometric mean {mean:.0f}, least {min(ratios):.0f}")


if __name__ == "__main__":
    main()
