"""One optimisation problem on a flowsheet, as a black box and as rigorous equations."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

import pyomo_mlfp as mlfp
from examples.processes.flowsheet.pyomo_system import PyomoSystem
from examples.processes.flowsheet.system import Equations, State, Symbol


@dataclass(frozen=True)
class Process:
    """Minimise `cost` over `box`, with some of the simulator's outputs within `limits`."""

    box: Mapping[str, tuple[float, float]]
    outputs: Sequence[str]
    simulate: Callable[[Iterable[float]], dict[str, float]]
    # Takes the decisions and the outputs, each by name.
    cost: Callable[[Any, Any], Symbol]
    limits: Mapping[str, tuple[float, float]]

    @property
    def centre(self) -> list[float]:
        return [(lower + upper) / 2 for lower, upper in self.box.values()]

    def violation(self, outputs: Mapping[str, float]) -> float:
        """By how much the worst output misses its limits."""
        return max(
            max(lower - outputs[name], outputs[name] - upper, 0.0)
            for name, (lower, upper) in self.limits.items()
        )

    def black_box_model(self) -> pyo.ConcreteModel:
        """The decisions are `model.x`, and the simulator is `model.plant`."""
        model = _with_decisions(self.box)
        model.plant = mlfp.BlackBoxBlock(
            self.simulate, inputs=dict(model.x.items()), outputs=list(self.outputs)
        )
        self._add_goal(model, model.plant.outputs)
        return model

    def solve_surrogate(
        self,
        surrogate: mlfp.Surrogate,
        *,
        full_space: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> tuple[list[float], bool]:
        """Where a solve from the centre ends, and whether that is an optimum of the surrogate.

        The solver's warnings are left out: the caller is to check the answer on the simulator.
        """
        model = self.black_box_model()
        model.plant.set_surrogate(surrogate)
        if full_space:
            pyo.TransformationFactory("mlfp.full_space").apply_to(model)
        solver = pyo.SolverFactory("mlfp_ipopt" if full_space else "mlfp")
        with LoggingIntercept(module="pyomo_mlfp"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*outside the training domain")
            results = solver.solve(model, options=dict(options or {}))
        return [x.value for x in model.x.values()], pyo.check_optimal_termination(results)

    def equation_model(self, equations: Equations, start: State | None) -> pyo.ConcreteModel:
        """The decisions are `model.x`; the equations determine every other variable."""
        model = _with_decisions(self.box)
        outputs = equations(PyomoSystem(model, start), list(model.x.values()))
        model.outputs = pyo.Expression(list(outputs), initialize=outputs)
        self._add_goal(model, model.outputs)
        return model

    def _add_goal(self, model: pyo.ConcreteModel, outputs: Any) -> None:
        model.cost = pyo.Objective(expr=self.cost(model.x, outputs))
        model.limit = pyo.Constraint(list(self.limits))
        for name, (lower, upper) in self.limits.items():
            model.limit[name] = (lower, outputs[name], upper)


def _with_decisions(box: Mapping[str, tuple[float, float]]) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    centre = {name: (lower + upper) / 2 for name, (lower, upper) in box.items()}
    model.x = pyo.Var(list(box), bounds=dict(box), initialize=centre)
    return model
