"""The scaling plot."""

from matplotlib.figure import Figure

COLOURS = {"mlfp": "C0", "mlfp_ipopt": "C9", "hand-written": "C1", "OMLT": "C3"}


def draw_scaling(
    by_weights: dict[str, dict[int, float]], by_steps: dict[str, dict[int, float]], path: str
) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, series in ((left, by_weights), (right, by_steps)):
        for name, times in series.items():
            axes.loglog(list(times), list(times.values()), "o-", color=COLOURS[name], label=name)
        axes.grid(alpha=0.3)
    left.set(xlabel="weights", ylabel="seconds for the whole job", title="One network")
    right.set(xlabel="time steps", title="A network at each step")
    right.set_xticks(list(by_steps["mlfp"]), [f"{steps:,}" for steps in by_steps["mlfp"]])
    right.set_xticks([], minor=True)
    left.legend()
    figure.savefig(path, dpi=100)
