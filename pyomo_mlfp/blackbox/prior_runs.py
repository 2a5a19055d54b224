"""Runs that were made before a search began, and the designs that they belong to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.names import Spellings, contradict_order, spelling_in
from pyomo_mlfp.blackbox.problem import BlackBox, BlackBoxProblem
from pyomo_mlfp.blackbox.runs import Call, Run, Runs
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.nlp.derived import part_of, with_objective
from pyomo_mlfp.nlp.problem import Definitions
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.training.dataset import Dataset


def runs_in(data: Dataset | Mapping[Any, Dataset] | None, problem: BlackBoxProblem) -> list[Run]:
    """The runs of the user's `data=`."""
    if data is None:
        return []
    boxes = {box.name: box for box in problem.boxes}
    if isinstance(data, Dataset) and len(boxes) == 1:
        data = dict.fromkeys(boxes, data)
    if not isinstance(data, Mapping) or not all(isinstance(d, Dataset) for d in data.values()):
        raise TypeError(
            "data must be a Dataset, or with several black boxes a dict of Datasets by block or "
            f"name. The black boxes are {list(boxes)}."
        )
    runs = []
    for block, dataset in data.items():
        name = getattr(block, "name", block)
        if name not in boxes:
            raise ValueError(f"data has runs of {name!r}, but the black boxes are {list(boxes)}.")
        runs += _runs_of(dataset, boxes[name])
    return runs


def designs_of(runs: Sequence[Run], problem: BlackBoxProblem) -> Iterator[Array]:
    """Designs that may have led to these runs.

    A run that does not state its design is taken together with the other black boxes' runs of the
    same position.
    """
    rows: dict[str, list[Array]] = {box.name: [] for box in problem.boxes}
    for run in runs:
        if (stated := _stated_design(run.call, problem)) is not None:
            yield stated
        else:
            rows[run.call.black_box].append(run.call.inputs)
    for position in range(max(len(rows[box.name]) // box.n_instances for box in problem.boxes)):
        x = np.full(len(problem.nlp.start), np.nan)
        for box in problem.boxes:
            inputs = rows[box.name][position * box.n_instances : (position + 1) * box.n_instances]
            if len(inputs) == box.n_instances:
                x[box.link.inputs] = inputs
        design = x[problem.design]
        yield design if np.isfinite(design).all() else _design_behind(x, problem)


def _stated_design(call: Call, problem: BlackBoxProblem) -> Array | None:
    """The design that a call names, unless the model has changed so that it leads elsewhere."""
    stated = call.design or {}
    if not all(name in stated for name in problem.design_names):
        return None
    design = np.array([stated[name] for name in problem.design_names], dtype=np.float64)
    link = next(box.link for box in problem.boxes if box.name == call.black_box)
    inputs = problem.region.constraints.completed(problem.point(design))[link.inputs]
    agree = np.isnan(inputs) | np.isclose(inputs, call.inputs, rtol=1e-12, atol=0.0)
    return design if agree.all(axis=1).any() else None


def _design_behind(wanted: Array, problem: BlackBoxProblem) -> Array:
    """The design whose expressions come nearest to the inputs given in `wanted`."""
    design, region = wanted[problem.design], problem.region
    unknown = np.isnan(design)
    given = np.isfinite(wanted) & problem.order.computed & ~problem.order.uncertain

    def misses(values: Array) -> Array:
        design[unknown] = values
        x = region.constraints.completed(region.constraints.point(design))
        return np.nan_to_num(x[given] - wanted[given], nan=1e9, posinf=1e9, neginf=-1e9)

    lower, upper = region.lower[unknown], region.upper[unknown]
    design[unknown] = region.from_unit(np.full(len(design), 0.5))[unknown]
    if given.any() and region.integer[unknown].any():
        return _whole_design_behind(wanted, problem)
    if given.any():
        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None, "method": "dogbox"}
        design[unknown] = least_squares(misses, design[unknown], bounds=(lower, upper), **tight).x
    return design


def _whole_design_behind(wanted: Array, problem: BlackBoxProblem) -> Array:
    """A design with whole numbers, such as the binaries of a choice, that gives these inputs."""
    nlp, order = problem.nlp, problem.order
    is_given = np.isfinite(wanted) & ~order.uncertain
    x, free = np.where(is_given, wanted, nlp.start), ~is_given & ~order.uncertain
    part = part_of(nlp, x, free, ~order.rows_with(order.uncertain))
    part = replace(with_objective(part, None), definitions=Definitions(*np.zeros((2, 0), np.intp)))
    return solved(part, Settings(max_iter=100), problem.integer).x[problem.design]


def _runs_of(data: Dataset, box: BlackBox) -> list[Run]:
    inputs = _columns(data.input_names, data.X.shape[1], box.input_spellings, box.name, "input")
    outputs = _columns(data.output_names, data.Y.shape[1], box.output_spellings, box.name, "output")
    points = np.vstack([data.X, data.failed])[:, inputs]
    designs = data.designs if isinstance(data, Runs) else ()
    return [
        Run(Call(box.name, x, design), y, "failed earlier" if y is None else None)
        for x, y, design in zip_longest(points, data.Y[:, outputs], designs)
    ]


def _columns(
    found: Sequence[str] | None, count: int, spellings: Spellings, box: str, role: str
) -> list[int]:
    """Columns are matched by name, or else by position where no name contradicts that."""
    found = found or ()
    if matched := spelling_in(found, spellings):
        return [found.index(name) for name in matched]
    names = [str(name) for name in spellings[0]]
    if count != len(names) or contradict_order(found, spellings):
        raise ValueError(
            f"The data have {count} {role}s, {list(found) or 'unnamed'}, but the black box "
            f"'{box}' has {len(names)}, {names}. Give the data's columns these names."
        )
    return list(range(count))
