"""The function that solves a copy of a block at given inputs."""

import pickle
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables, value
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.solvers.feasible_path import FEASIBLE_PATH
from pyomo_mlfp.solvers.outcome import solve_model
from pyomo_mlfp.solvers.simulator.copying import cloned, pickled
from pyomo_mlfp.solvers.simulator.structure import check_determined

# Threads take turns, since Pyomo and the compiled algebra keep state between calls.
_ONE_AT_A_TIME = threading.RLock()


def as_simulator(block: Any, inputs: Any, outputs: Any) -> "BlockSimulator":
    """A function for `BlackBoxBlock` that solves a copy of `block` at the given inputs.

    The copy is made now, with all that is fixed now. Later changes to the original do not reach
    it, and the original is never changed. Each solve starts from the nearest earlier run that
    converged. A solve that fails raises `RuntimeError`, which is a failed run.

    Args:
        block: A model, a flowsheet or one unit. With the inputs fixed, its equations must
            determine the outputs, unless it has an objective: then each run optimises it.
        inputs: Vars or mutable Params, which are fixed in the copy: a list, a dict, an indexed
            component, or a Port.
        outputs: Vars or expressions, in the same forms.

    Returns:
        A function of one array, in the order of `inputs`. It returns an array in the order of
        `outputs`, or a dict if `outputs` is one. Its `options` are a dict for the solver `mlfp`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.time, m.conversion = pyo.Var(initialize=1), pyo.Var(bounds=(0, 1))
        >>> m.balance = pyo.Constraint(expr=m.conversion == m.time * (1 - m.conversion) ** 2)
        >>> reactor = as_simulator(m, inputs=[m.time], outputs={"conversion": m.conversion})
        >>> round(reactor([2.0])["conversion"], 6), m.conversion.value
        (0.5, None)
    """
    if not isinstance(block, BlockData):
        raise TypeError(
            f"as_simulator needs a Pyomo model or one block of it, not a {type(block).__name__}."
        )
    root = block
    while root.parent_block() is not None:
        root = root.parent_block()
    # A unit refers to things outside it, such as its property package, so copy the whole model.
    copies: dict[Any, Any] = {}
    with _ONE_AT_A_TIME:
        model = cloned(root, copies)
    given, wanted = list(_members(inputs, "inputs")), list(_members(outputs, "outputs"))
    _check_inputs(given, copies)
    names = list(outputs) if isinstance(outputs, dict) else None
    if any(len(list(_members(outputs[name], "outputs"))) != 1 for name in names or ()):
        raise ValueError("Each value of a dict of outputs must be one Var or expression.")
    for variable in (v for output in wanted for v in identify_variables(output)):
        if id(variable) not in copies:
            raise ValueError(f"The output '{variable.name}' is not of the block's model.")
    with _keeping_stale_flags():
        return BlockSimulator(model, *deepcopy((block, given, wanted), copies), names)


@contextmanager
def _keeping_stale_flags() -> Iterator[None]:
    """Pyomo has one counter for all models, so a solve would mark the original's Vars as stale."""
    state = dict(vars(StaleFlagManager))
    try:
        yield
    finally:
        vars(StaleFlagManager).update(state)


def _members(given: Any, what: str) -> Iterator[Any]:
    if hasattr(given, "iter_vars"):
        yield from given.iter_vars()
    elif isinstance(given, Mapping) or (hasattr(given, "is_indexed") and given.is_indexed()):
        yield from _members(list(given.values()), what)
    elif hasattr(given, "is_expression_type"):
        yield given
    elif hasattr(given, "__iter__") and not isinstance(given, str):
        for item in given:
            yield from _members(item, what)
    else:
        raise TypeError(f"{what} holds {given!r}. Give components of the model, in a list.")


def _check_inputs(inputs: list[Any], copies: dict[Any, Any]) -> None:
    seen = set()
    for item in inputs:
        if not isinstance(item, VarData | ParamData) or item.is_constant():
            raise TypeError(
                f"The input '{item}' cannot be set. Give a Var or a mutable Param; for an "
                "expression, add a Var and a constraint that makes the two equal."
            )
        if id(item) not in copies or id(item) in seen:
            fault = "is listed twice" if id(item) in seen else "is not of the block's model"
            raise ValueError(f"The input '{item.name}' {fault}.")
        seen.add(id(item))


class BlockSimulator:
    """What `as_simulator` returns. It owns its components, and keeps its converged runs."""

    def __init__(
        self, model: Any, block: Any, inputs: list[Any], outputs: list[Any], names: list[Any] | None
    ) -> None:
        # A block refers to its model only weakly.
        self._model, self._block = model, block
        self._inputs, self._outputs, self._names = inputs, outputs, names
        self.options: dict[str, Any] = {}
        block.activate()
        for item in inputs:
            if item.is_variable_type():
                item.fix(1.0 if item.value is None else item.value, skip_validation=True)
        compiled = compile_model(block, discrete=True)
        check_determined(compiled, outputs)
        self._variables = [v for v in compiled.variables if v is not None]
        self._first_start = [variable.value for variable in self._variables]
        self._converged_inputs: list[Array] = []
        self._converged_values: list[Array] = []

    def __getstate__(self) -> bytes:
        with _ONE_AT_A_TIME:
            return pickled(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __call__(self, inputs: ArrayLike) -> Any:
        x = np.array(inputs, dtype=np.float64).ravel()
        if len(x) != len(self._inputs) or not np.isfinite(x).all():
            names = ", ".join(item.name for item in self._inputs)
            raise ValueError(
                f"The simulator was given {x}. It needs a number for each of: {names}."
            )
        with _ONE_AT_A_TIME, _keeping_stale_flags():
            outputs = self._solve(x)
        return (
            np.array(outputs)
            if self._names is None
            else dict(zip(self._names, outputs, strict=True))
        )

    def _solve(self, x: Array) -> list[float]:
        for variable, start in zip(self._variables, self._nearest_start(x), strict=True):
            variable.set_value(start, skip_validation=True)
        for item, number in zip(self._inputs, x.tolist(), strict=True):
            if item.is_variable_type():
                item.fix(number, skip_validation=True)
            else:
                item.set_value(number)
        report = solve_model(self._block, FEASIBLE_PATH, self.options, streams=())
        if report.termination_condition is TerminationCondition.interrupted:
            raise KeyboardInterrupt
        if report.solution_status is not SolutionStatus.optimal:
            raise RuntimeError(f"'{self._block.name}' was not solved. {report.message}")
        report.loader.load_vars()
        self._converged_inputs.append(x)
        self._converged_values.append(np.array([variable.value for variable in self._variables]))
        return [float(value(output)) for output in self._outputs]

    def _nearest_start(self, x: Array) -> list[Any]:
        """Each input counts in proportion to the range that it has covered so far."""
        if not self._converged_inputs:
            return self._first_start
        earlier = np.array(self._converged_inputs)
        spread = np.ptp(np.vstack([earlier, x]), axis=0)
        distances = (((earlier - x) / np.where(spread > 0, spread, 1.0)) ** 2).sum(axis=1)
        return self._converged_values[int(np.argmin(distances))].tolist()
