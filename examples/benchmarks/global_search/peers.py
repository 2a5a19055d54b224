"""MAiNGO in the reduced space, SCIP in the full space, and OMLT's MILP with HiGHS or SCIP."""

import tempfile
import time
from pathlib import Path
from typing import Any

import highspy
import maingopy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
from omlt import OmltBlock
from omlt.gbt import GBTBigMFormulation, GradientBoostedTreeModel
from omlt.neuralnet import NetworkDefinition, ReluBigMFormulation
from omlt.neuralnet.layer import DenseLayer, InputLayer
from onnx import TensorProto, helper

from examples.benchmarks.global_search.cases import STEPS, Case
from examples.benchmarks.global_search.models import layers
from examples.benchmarks.global_search.ours import GAP, Answer, add_algebra, add_inputs

PIECEWISE_LINEAR = ("relu", "trees")
_NUMERIC = {"tanh": np.tanh, "swish": lambda z: z / (1 + np.exp(-z))}
_SWISH_IS_LEAST_AT = -1.278464542761074


def _dot(weights: np.ndarray, values: list[Any], bias: float = 0.0) -> Any:
    return sum((w * value for w, value in zip(weights.tolist(), values, strict=True)), float(bias))


def _squared_distances(process: Any, x: list[Any]) -> list[Any]:
    scales = process.kernel_.k2.length_scale.tolist()
    return [
        sum(((v - c) * (1 / s)) ** 2 for v, c, s in zip(x, center, scales, strict=True))
        for center in process.X_train_.tolist()
    ]


def _process_weights(process: Any) -> np.ndarray:
    return process.kernel_.k1.constant_value * process.alpha_.ravel()


class _MaingoModel(maingopy.MAiNGOmodel):
    """With MAiNGO's own envelopes of tanh, max and the Gaussian kernel."""

    def __init__(self, case: Case, model: Any) -> None:
        super().__init__()
        self.case, self.model = case, model

    def get_variables(self) -> list[Any]:
        whole = (maingopy.Bounds(-STEPS, STEPS), maingopy.VT_INTEGER)
        real = (maingopy.Bounds(-1, 1), maingopy.VT_CONTINUOUS)
        kinds = [whole if i < self.case.n_integers else real for i in range(self.case.n_inputs)]
        return [maingopy.OptimizationVariable(*kind) for kind in kinds]

    def evaluate(self, variables: list[Any]) -> Any:
        x = _inputs(self.case, variables)
        y = self._outputs(x)
        result = maingopy.EvaluationContainer()
        result.objective = self.case.objective(x, y)
        result.ineq = [formula(x, y) for formula in self.case.inequalities]
        result.eq = [formula(x, y) for formula in self.case.equalities]
        return result

    def _outputs(self, values: list[Any]) -> list[Any]:
        if self.case.kind == "gp":
            terms = [maingopy.covar_sqrexp(q) for q in _squared_distances(self.model, values)]
            return [_dot(_process_weights(self.model), terms)]
        activation = {
            "tanh": maingopy.tanh,
            "relu": lambda z: maingopy.max(z, 0.0),
            "swish": lambda z: z * (0.5 + 0.5 * maingopy.tanh(0.5 * z)),
        }[self.case.kind]
        for number, (weights, biases) in enumerate(layers(self.model)):
            values = list(map(activation, values)) if number else values
            values = [_dot(row, values, bias) for row, bias in zip(weights, biases, strict=True)]
        return values


def _inputs(case: Case, variables: list[Any]) -> list[Any]:
    return [v * (1 / STEPS) if i < case.n_integers else v for i, v in enumerate(variables)]


def maingo(case: Case, model: Any, cap: float) -> Answer:
    problem = _MaingoModel(case, model)
    solver = maingopy.MAiNGO(problem)
    options = {"epsilonA": GAP, "epsilonR": GAP, "maxTime": cap, "writeResultFile": 0}
    options["loggingDestination"] = maingopy.LOGGING_NONE
    if case.kind == "relu":
        # Its local solvers stall at the kinks.
        options["UBP_solverPreprocessing"] = options["UBP_solverBab"] = maingopy.UBP_SOLVER_EVAL
    for name, value in options.items():
        solver.set_option(name, value)
    status = solver.solve()
    has_point = status in (maingopy.GLOBALLY_OPTIMAL, maingopy.FEASIBLE_POINT)
    point = _inputs(case, solver.get_solution_point()) if has_point else None
    return Answer(status == maingopy.GLOBALLY_OPTIMAL, point, solver.get_final_LBD())


def scip(case: Case, model: Any, cap: float) -> Answer:
    solver = pyscipopt.Model()
    solver.hideOutput()
    if case.kind in PIECEWISE_LINEAR:
        with tempfile.TemporaryDirectory() as folder:
            solver.readProblem(_omlt_file(case, model, folder))
        by_name = {variable.name: variable for variable in solver.getVars()}
        x = [by_name[name] for name in _input_names(case)]
    else:
        x = _write_smooth(solver, case, model)
    solver.setParams({"limits/gap": GAP, "limits/absgap": GAP})
    solver.setParams({"timing/clocktype": 1, "limits/time": cap})
    solver.optimize()
    point = [solver.getVal(item) for item in x] if solver.getNSols() else None
    return Answer(solver.getStatus() in ("optimal", "gaplimit"), point, solver.getDualbound())


def _write_smooth(solver: Any, case: Case, model: Any) -> list[Any]:
    """A variable before and after each activation, with bounds from interval arithmetic."""

    def defined(expression: Any, lower: float | None, upper: float | None) -> Any:
        variable = solver.addVar(lb=lower, ub=upper)
        solver.addCons(variable == expression)
        return variable

    x = [solver.addVar(lb=-1, ub=1) for _ in range(case.n_inputs)]
    for variable in x[: case.n_integers]:
        solver.addCons(STEPS * variable == solver.addVar(vtype="I", lb=-STEPS, ub=STEPS))
    if case.kind == "gp":
        terms = [defined(pyscipopt.exp(-0.5 * q), 0, 1) for q in _squared_distances(model, x)]
        y = [_dot(_process_weights(model), terms)]
    else:
        written = {
            "tanh": lambda z: 1 - 2 / (pyscipopt.exp(2 * z) + 1),
            "swish": lambda z: z / (1 + pyscipopt.exp(-z)),
        }[case.kind]
        y, lower, upper = x, -np.ones(len(x)), np.ones(len(x))
        for number, (weights, biases) in enumerate(layers(model)):
            if number:
                ends = _NUMERIC[case.kind](
                    np.array([lower, upper, np.clip(_SWISH_IS_LEAST_AT, lower, upper)])
                )
                lower, upper = ends.min(axis=0), ends.max(axis=0)
                y = list(map(defined, map(written, y), lower, upper))
            middle = weights @ (lower + upper) / 2 + biases
            radius = np.abs(weights) @ (upper - lower) / 2
            lower, upper = middle - radius, middle + radius
            sums = [_dot(row, y, bias) for row, bias in zip(weights, biases, strict=True)]
            y = list(map(defined, sums, lower, upper))
    cost = solver.addVar(lb=None)
    solver.addCons(case.objective(x, y) <= cost)
    solver.setObjective(cost)
    solver.addConss([formula(x, y) <= 0 for formula in case.inequalities])
    solver.addConss([formula(x, y) == 0 for formula in case.equalities])
    return x


def omlt_highs(case: Case, model: Any, cap: float) -> Answer:
    end = time.process_time() + cap
    solver = highspy.Highs()
    solver.silent()
    with tempfile.TemporaryDirectory() as folder:
        solver.readModel(_omlt_file(case, model, folder))
    for name, value in {"mip_rel_gap": GAP, "mip_abs_gap": GAP, "threads": 1}.items():
        solver.setOptionValue(name, value)
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() > end))
    solver.run()
    info, point = solver.getInfo(), None
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        values = solver.getSolution().col_value
        point = [values[solver.getColByName(name)[1]] for name in _input_names(case)]
    is_proved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Answer(is_proved, point, info.mip_dual_bound)


def _input_names(case: Case) -> list[str]:
    return [f"net_inputs({i})" for i in range(case.n_inputs)]


def _omlt_file(case: Case, model: Any, folder: str) -> str:
    """OMLT's big-M formulation as an LP file, which both solvers read."""
    bounds = dict.fromkeys(range(case.n_inputs), (-1.0, 1.0))
    m = pyo.ConcreteModel()
    m.net = OmltBlock()
    if case.kind == "trees":
        trees = GradientBoostedTreeModel(_onnx_trees(model), scaled_input_bounds=bounds)
        m.net.build_formulation(GBTBigMFormulation(trees))
    else:
        m.net.build_formulation(ReluBigMFormulation(_omlt_network(model, bounds)))
    x = add_inputs(m, case)
    m.feeds = pyo.Constraint(range(len(x)), rule=lambda m, i: m.net.inputs[i] == x[i])
    add_algebra(m, case, x, list(m.net.outputs.values()))
    path = str(Path(folder, "model.lp"))
    m.write(path, io_options={"symbolic_solver_labels": True})
    return path


def _omlt_network(network: Any, bounds: dict[int, tuple[float, float]]) -> NetworkDefinition:
    definition = NetworkDefinition(scaled_input_bounds=bounds)
    last = InputLayer([len(bounds)])
    definition.add_layer(last)
    for number, (weights, biases) in enumerate(layers(network)):
        activation = "linear" if number == len(network) // 2 else "relu"
        sizes = [weights.shape[1]], [weights.shape[0]]
        layer = DenseLayer(*sizes, weights.T, biases, activation=activation)
        definition.add_layer(layer)
        definition.add_edge(last, layer)
        last = layer
    return definition


def _onnx_trees(boosting: Any) -> Any:
    trees = [estimator.tree_ for estimator in boosting.estimators_[:, 0]]
    nodes = [(k, i, tree) for k, tree in enumerate(trees) for i in range(tree.node_count)]
    leaves = [(k, i, tree) for k, i, tree in nodes if tree.children_left[i] < 0]
    node = helper.make_node(
        "TreeEnsembleRegressor",
        ["x"],
        ["y"],
        base_values=[float(boosting.init_.constant_.item())],
        nodes_treeids=[k for k, _, _ in nodes],
        nodes_nodeids=[i for _, i, _ in nodes],
        nodes_featureids=[max(0, int(tree.feature[i])) for _, i, tree in nodes],
        nodes_values=[float(tree.threshold[i]) for _, i, tree in nodes],
        nodes_modes=["LEAF" if t.children_left[i] < 0 else "BRANCH_LEQ" for _, i, t in nodes],
        nodes_truenodeids=[max(0, int(tree.children_left[i])) for _, i, tree in nodes],
        nodes_falsenodeids=[max(0, int(tree.children_right[i])) for _, i, tree in nodes],
        target_treeids=[k for k, _, _ in leaves],
        target_nodeids=[i for _, i, _ in leaves],
        target_weights=[boosting.learning_rate * tree.value[i].item() for _, i, tree in leaves],
    )
    x = helper.make_tensor_value_info("x", TensorProto.FLOAT, [None, boosting.n_features_in_])
    y = helper.make_tensor_value_info("y", TensorProto.FLOAT, [None, 1])
    return helper.make_model(helper.make_graph([node], "trees", [x], [y]))
