"""The tables of the flowsheet benchmark."""

import statistics
from collections.abc import Iterable, Iterator

from examples.benchmarks.flowsheets.measurement import SOLVERS, Run
from examples.benchmarks.flowsheets.trials import Trial

CLOSE = 0.01


def successes(trials: list[Trial], others: list[Trial]) -> int:
    """The trials that are solved, to within 1% of the best objective of either solver there."""
    count = 0
    for trial, other in zip(trials, others, strict=False):
        best = other.objective if other.solved else None
        count += trial.solved and (
            trial.objective is None or best is None or trial.objective <= best + CLOSE * abs(best)
        )
    return count


def _outcome(run: Run) -> str:
    if run.error is not None:
        return "fails"
    return "finishes" if run.objective is None else f"{run.objective:.6g}"


def _row(cells: Iterable[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def times(pairs: list[tuple[Run, Run]]) -> Iterator[str]:
    """Each pair has IPOPT's run first."""
    yield _row(["flowsheet", "solves", *SOLVERS, *(f"{name}, s" for name in SOLVERS), "ratio"])
    yield _row(["---", *["---:"] * 6])
    ratios = []
    for peer, ours in pairs:
        ratio = ours.seconds / peer.seconds if peer.error is ours.error is None else None
        ratios += [] if ratio is None else [ratio]
        seconds = (f"{run.seconds:.2f}" for run in (peer, ours))
        outcomes = _outcome(peer), _outcome(ours)
        yield _row(
            [ours.flowsheet, ours.n_solves, *outcomes, *seconds, f"{ratio:.2f}" if ratio else ""]
        )
    finished = (sum(pair[side].error is None for pair in pairs) for side in (0, 1))
    mean = f"{statistics.geometric_mean(ratios):.2f}" if ratios else ""
    yield _row(["finished; geometric mean", "", *finished, "", "", mean])


def worse_starts(pairs: list[tuple[Run, Run]]) -> Iterator[str]:
    """Only the trials that both solvers' drivers reached are counted."""
    kinds = ("perturbed", "uninitialised")
    yield _row(["flowsheet", *(cell for kind in kinds for cell in (kind, *SOLVERS))])
    yield _row(["---", *["---:"] * 6])
    table = []
    for pair in pairs:
        table.append([])
        for kind in kinds:
            peer, ours = (getattr(run, kind) for run in pair)
            table[-1] += [min(len(peer), len(ours)), successes(peer, ours), successes(ours, peer)]
        yield _row([pair[0].flowsheet, *table[-1]])
    yield _row(["all", *map(sum, zip(*table, strict=True))])
