"""The data of the training benchmark: runs of known functions, and three real data sets."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import HARTMANN, POWELL, ROSENBROCK
from examples.processes import williams_otto

Array = NDArray[np.float64]
Problem = tuple[Callable[[Array], Sequence[float]], Sequence[tuple[float, float]]]
# A name, the training runs and the test runs.
Case = tuple[str, mlfp.Dataset, mlfp.Dataset]

N_TEST_ROWS = 2000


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
RATE_LAWS: dict[str, Callable[..., Array]] = {
    "power law": lambda a, b, c: 3 * a**1.3 * b**0.5 / c**0.7,
    "Langmuir-Hinshelwood": lambda a, b, c: a * b / (1 + 20 * a + 0.05 * c) ** 2,
}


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


def function_case(name: str, n_rows: int = 350) -> Case:
    return name, runs(PROBLEMS[name], n_rows, 0), runs(PROBLEMS[name], N_TEST_ROWS, 1)


def rate_case(name: str) -> Case:
    """200 runs of three inputs that span three or four decades."""
    X = 10 ** np.random.default_rng(0).uniform([-4, -3, -1], [0, 0, 3], (200 + N_TEST_ROWS, 3))
    rates = RATE_LAWS[name](*X.T)
    return name, mlfp.Dataset(X[:200], rates[:200]), mlfp.Dataset(X[200:], rates[200:])


def supercritical_co2() -> mlfp.Dataset:
    """The enthalpy and entropy of CO2 at 500 points, from the package `idaes-examples`."""
    path = _idaes_examples() / "sco2" / "500_Points_DataSet.csv"
    inputs, outputs = ["Pressure", "Temperature"], ["CO2_Enthalpy", "CO2_Entropy"]
    headings = {name: f"CO2SM.{name}" for name in inputs + outputs}
    return mlfp.Dataset.from_csv(path, inputs, outputs, columns=headings)


def real_cases(solubilities: Path | None) -> Iterator[Case]:
    """`solubilities` is a table of measured CO2 pressures over aqueous MDEA."""
    yield "supercritical CO2", *split(supercritical_co2(), 350)
    path, inputs = _idaes_examples() / "reformer-data.csv", ["Bypass Fraction", "NG Steam Ratio"]
    yield "reformer", *split(mlfp.Dataset.from_csv(path, inputs, ["Reformer Duty", "H2"]), 100)
    if solubilities is not None:
        inputs = ["T_K", "MDEA_mass_frac", "loading_mol_mol"]
        yield "CO2 over MDEA", *split(mlfp.Dataset.from_csv(solubilities, inputs, ["pCO2_kPa"]), 90)


def split(data: mlfp.Dataset, n_rows: int) -> tuple[mlfp.Dataset, mlfp.Dataset]:
    """`n_rows` random runs, and the others."""
    kept, others = np.split(np.random.default_rng(0).permutation(len(data)), [n_rows])
    return subset(data, kept), subset(data, others)


def subset(data: mlfp.Dataset, rows: NDArray[np.intp]) -> mlfp.Dataset:
    return mlfp.Dataset(data.X[rows], data.Y[rows])


def _idaes_examples() -> Path:
    return Path(str(files("idaes_examples"))) / "notebooks" / "docs" / "surrogates"
