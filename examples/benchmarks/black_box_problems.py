"""Published test problems, posed as black boxes.

Each function returns the objective, then its constraints: inequalities `g <= 0`, equalities last.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

import pyomo_mlfp as mlfp

Array = NDArray[np.float64]
Function = Callable[[Array], Sequence[float]]


@dataclass(frozen=True, eq=False)
class BlackBoxProblem:
    """Minimise the first output of `function` over a box, subject to the other outputs.

    Attributes:
        precision: A run solves the problem within `precision * max(1, |optimum|)` of the optimum.
        integers: The inputs that are whole numbers.
        choice: Binary inputs, the last ones, that sum to one.
    """

    name: str
    function: Function
    bounds: Sequence[tuple[float, float]]
    optimum: float
    budget: int
    n_inequalities: int = 0
    n_equalities: int = 0
    precision: float = 1e-3
    integers: tuple[int, ...] = ()
    choice: tuple[int, ...] = ()

    def model(self, function: Function | None = None) -> pyo.ConcreteModel:
        """The Pyomo model, with variables `x` and the block `box`. `function` replaces ours."""
        inequalities = [f"g{i + 1}" for i in range(self.n_inequalities)]
        equalities = [f"h{i + 1}" for i in range(self.n_equalities)]
        m = pyo.ConcreteModel(self.name)
        m.x = pyo.Var(range(len(self.bounds)), bounds=lambda _, i: self.bounds[i])
        for index in (*self.integers, *self.choice):
            m.x[index].domain = pyo.Integers
        if self.choice:
            m.one = pyo.Constraint(expr=sum(m.x[index] for index in self.choice) == 1)
        m.box = mlfp.BlackBoxBlock(
            function or self.function, inputs=m.x, outputs=["f", *inequalities, *equalities]
        )
        m.limits = pyo.Constraint(inequalities, rule=lambda m, name: m.box.outputs[name] <= 0)
        m.targets = pyo.Constraint(equalities, rule=lambda m, name: m.box.outputs[name] == 0)
        m.cost = pyo.Objective(expr=m.box.outputs["f"])
        return m

    def violation(self, outputs: Sequence[float]) -> float:
        inequalities, equalities = np.split(np.asarray(outputs[1:]), [self.n_inequalities])
        return float(np.max(np.concatenate([inequalities, np.abs(equalities)]), initial=0.0))


def hartmann(x: Array) -> list[float]:
    depths = np.array([1.0, 1.2, 3.0, 3.2])
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = 1e-4 * np.array(
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    )
    return [-depths @ np.exp(-np.sum(widths * (x - centres) ** 2, axis=1))]


def powell(x: Array) -> list[float]:
    a, b, c, d = x
    return [(a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4]


def rosenbrock(x: Array) -> list[float]:
    return [np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)]


def trid(x: Array) -> list[float]:
    return [np.sum((x - 1) ** 2) - x[1:] @ x[:-1]]


def g04(x: Array) -> list[float]:
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return [cost, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g06(x: Array) -> list[float]:
    a, b = x
    return [
        (a - 10) ** 3 + (b - 20) ** 3,
        100 - (a - 5) ** 2 - (b - 5) ** 2,
        (a - 6) ** 2 + (b - 5) ** 2 - 82.81,
    ]


def g07(x: Array) -> list[float]:
    a, b, c, d, e, f, g, h, i, j = x
    separable = np.array([1, 4, 1, 2, 5, 7, 2, 1]) @ (x[2:] - [10, 5, 3, 1, 0, 11, 10, 7]) ** 2
    return [
        a**2 + b**2 + a * b - 14 * a - 16 * b + separable + 45,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def g09(x: Array) -> list[float]:
    a, b, c, d, e, f, g = x
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
    return [
        first + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def hs71(x: Array) -> list[float]:
    a, b, c, d = x
    return [a * d * (a + b + c) + c, 25 - a * b * c * d, x @ x - 40]


def spring(x: Array) -> list[float]:
    wire, coil, turns = x
    stress = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return [
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71785 * wire**4),
        stress - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def welded_beam(x: Array) -> list[float]:
    weld, length, height, width = x
    load, span, young, rigidity = 6000.0, 14.0, 30e6, 12e6
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = load * (span + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))
    bar = 0.04811 * height * width * (span + length)
    return [
        1.10471 * weld**2 * length + bar,
        shear - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def speed_reducer(x: Array) -> list[float]:
    a, b, c, d, e, f, g = x
    gears = 0.7854 * a * b**2 * (3.3333 * c**2 + 14.9334 * c - 43.0934) - 1.508 * a * (f**2 + g**2)
    return [
        gears + 7.4777 * (f**3 + g**3) + 0.7854 * (d * f**2 + e * g**2),
        27 / (a * b**2 * c) - 1,
        397.5 / (a * b**2 * c**2) - 1,
        1.93 * d**3 / (b * c * f**4) - 1,
        1.93 * e**3 / (b * c * g**4) - 1,
        np.sqrt((745 * d / (b * c)) ** 2 + 16.9e6) / (110 * f**3) - 1,
        np.sqrt((745 * e / (b * c)) ** 2 + 157.5e6) / (85 * g**3) - 1,
        b * c / 40 - 1,
        5 * b / a - 1,
        a / (12 * b) - 1,
        (1.5 * f + 1.9) / d - 1,
        (1.1 * g + 1.9) / e - 1,
    ]


def pressure_vessel(x: Array) -> list[float]:
    shell, head, radius, length = x
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return [
        material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius,
        0.0193 * radius - shell,
        0.00954 * radius - head,
        1296000 - np.pi * radius**2 * (length + 4 * radius / 3),
        length - 240,
    ]


# The paper's examples 7 to 10, with its budgets.
HARTMANN = BlackBoxProblem("hartmann", hartmann, [(0, 1)] * 3, -3.86278, 200)
POWELL = BlackBoxProblem("powell", powell, [(-4, 5)] * 4, 0.0, 250)
ROSENBROCK = BlackBoxProblem("rosenbrock", rosenbrock, [(-2.048, 2.048)] * 4, 0.0, 350)
TRID = BlackBoxProblem("trid", trid, [(-36, 36)] * 6, -50.0, 300)

# From the CEC 2006 set (g04 to g09), Hock and Schittkowski (71) and Arora (the spring).
CONSTRAINED = (
    BlackBoxProblem("g04", g04, [(78, 102), (33, 45), *[(27, 45)] * 3], -30665.539, 500, 6),
    BlackBoxProblem("g06", g06, [(13, 100), (0, 100)], -6961.8139, 500, 2),
    BlackBoxProblem("g07", g07, [(-10, 10)] * 10, 24.306209, 500, 8),
    BlackBoxProblem("g09", g09, [(-10, 10)] * 7, 680.63006, 500, 4),
    BlackBoxProblem("hs71", hs71, [(1, 5)] * 4, 17.014017, 500, 1, 1),
    BlackBoxProblem("spring", spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.012665, 500, 4),
)

# Engineering designs, with continuous variables, that played no part in choosing the defaults.
_BEAM = [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)]
_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_VESSEL = [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2
HELD_OUT = (
    BlackBoxProblem("welded_beam", welded_beam, _BEAM, 1.724852, 500, 7),
    BlackBoxProblem("speed_reducer", speed_reducer, _REDUCER, 2994.4711, 500, 11),
    BlackBoxProblem("pressure_vessel", pressure_vessel, _VESSEL, 5885.3328, 500, 4),
)
