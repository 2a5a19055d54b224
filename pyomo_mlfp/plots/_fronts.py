"""Pictures of the trade-off between objectives."""

from itertools import combinations
from typing import Any

from pyomo_mlfp.optimization.tradeoff.front import ParetoFront
from pyomo_mlfp.plots._panels import BLUE, GREY, Choice, chosen, label, panels

_MOST_NUMBERED = 30
_SENSES = {False: " (minimised)", True: " (maximised)"}


def pareto(front: ParetoFront, objectives: Choice = None, *, ax: Any = None) -> Any:
    """The points of a front, numbered as in it, with one panel for each pair of objectives.

    Args:
        front: What `pareto` returned.
        objectives: The names or positions of two or more objectives; by default all.
        ax: At least one axes per panel.

    Returns:
        The axes for two objectives, and a 1-D array of them for more.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 2))
        >>> front = mlfp.pareto(m, {"cost": m.x**2, "yield": (m.x, pyo.maximize)}, n_points=3)
        >>> mlfp.plots.pareto(front).get_ylabel()
        'yield (maximised)'
    """
    shown = list(dict.fromkeys(chosen(objectives, front.names, len(front.names), "objective")))
    if len(shown) < 2:
        raise ValueError(f"objectives is {objectives!r}. Choose two or more different ones.")
    if not len(front):
        raise ValueError(f"The front has no point to draw. {front.message}")
    pairs, values = list(combinations(shown, 2)), front.objectives
    axes = panels(ax, len(pairs))
    for panel, pair in zip(axes, pairs, strict=True):
        points = values[:, list(pair)]
        # No line joins them, since a front may have holes.
        panel.scatter(*points.T, color=BLUE, s=28)
        for number, point in enumerate(points if len(points) <= _MOST_NUMBERED else ()):
            panel.annotate(str(number), point, (4, 4), textcoords="offset points", color=GREY)
        x, y = (label(front.names, i, "objective") + _SENSES[front.maximize[i]] for i in pair)
        panel.set(xlabel=x, ylabel=y)
        panel.margins(0.12)
    return axes[0] if len(pairs) == 1 else axes
