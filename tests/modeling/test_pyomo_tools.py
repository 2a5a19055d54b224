"""Each tool in the manual's table gives the right answer, or the error that the table names."""

import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pyros import BoxSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.opt import WriterFactory
from pytest import approx

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.networks.network import Network
from tests.models import solved

TANH = mlfp.Surrogate(Network((np.eye(1),), (np.zeros(1),), ("tanh",)))
BEST = np.arctanh(0.8)
PAGE = Path(__file__).resolve().parents[2] / "docs" / "other-tools.md"
ROWS = re.findall(r"^\| (solver|writer|transformation) \|(.*?)\|(.*?)\|", PAGE.read_text(), re.M)
CASES = [
    pytest.param(kind, name, "|".join(re.findall("`(.*?)`", result)), id=name)
    for kind, names, result in ROWS
    for name in re.findall("`(.*?)`", names)
]


def model(name):
    """Linear but for the block. A tool that left the block out would answer 3."""
    m = pyo.ConcreteModel()
    m.x, m.z = (pyo.Var(bounds=(0, 3), initialize=1) for _ in range(2))
    m.q = pyo.Param(initialize=0.0, mutable=True)
    m.same = pyo.Constraint(expr=m.x == m.z)
    m.net = mlfp.SurrogateBlock(TANH, inputs=[m.x + m.q])
    y = m.net.outputs[0]
    y.bounds = (-1, 1)
    if name.startswith("scipy"):
        m.cap = pyo.Constraint(expr=y == 0.8)
        return m
    m.gain = pyo.Objective(expr=-m.z)
    if "gdp" in name or "disj" in name:
        m.choice = Disjunction(expr=[[y <= 0.8], [m.x <= 0.2]])
    elif name.startswith("mindtpy"):
        m.on = pyo.Var(domain=pyo.Binary)
        m.cap = pyo.Constraint(expr=y <= 0.8 * m.on)
    else:
        m.cap = pyo.Constraint(expr=y <= 0.8)
    return m


def use_solver(name, m):
    solver, sqp = pyo.SolverFactory(name), pyo.SolverFactory("mlfp")
    if name == "pyros":
        solver.solve(m, [m.x], [], [m.q], BoxSet([(-0.2, 0.2)]), sqp, sqp)
        return m.x.value + 0.2
    if name == "trustregion":
        return solver.solve(m, [m.z], lambda _, call: 0.75 * call.args[1], solver="mlfp").x.value
    if name.startswith("mpec"):
        solver.options.solver = "mlfp"
    if name in ("scip_direct", "scip_persistent", "appsi_maingo"):
        pytest.importorskip("maingopy" if "maingo" in name else "pyscipopt")
    options = {
        "mlfp_global": {"options": {"rel_gap": 1e-6}},
        "multistart": {"solver": "mlfp", "iterations": 1, "suppress_unbounded_warning": True},
        "gdpopt": {"nlp_solver": "mlfp", "minlp_solver": "mlfp", "mip_solver": "highs"},
        "mindtpy": {"nlp_solver": "cyipopt", "mip_solver": "appsi_highs"},
    }.get(name.partition(".")[0], {})
    solver.solve(m, **options)
    return m.x.value


def use_writer(name, m):
    writer = WriterFactory(name)
    return writer.write(m) if name.startswith("compile") else writer(m, "model", bool, {})


def use_transformation(name, m):
    if name in ("gdp.fix_disjuncts", "gdp.transform_current_disjunctive_state"):
        for disjunct, is_chosen in zip(m.choice.disjuncts, (True, False), strict=True):
            disjunct.indicator_var.fix(is_chosen)
    if name == "core.scale_model":
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.x] = 10
    options = {
        "core.add_slack_variables": {"targets": [m.same]},
        "contrib.fourier_motzkin_elimination": {"vars_to_eliminate": [m.z]},
        "gdp.between_steps": {"num_partitions": 2},
        "gdp.partition_disjuncts": {"num_partitions": 2},
        "gdp.cuttingplane": {"solver": "mlfp"},
        "gdp.mbigm": {"solver": pyo.SolverFactory("highs")},
    }.get(name, {})
    transformation = pyo.TransformationFactory(name)
    (transformation.create_using if name == "core.lp_dual" else transformation.apply_to)(
        m, **options
    )
    if name == "core.add_slack_variables":
        m.z.fix(3)
        return 3 - solved(m).problem.upper_bound
    return -solved(m).problem.upper_bound


@pytest.mark.parametrize(("kind", "name", "error"), CASES)
def test_the_table_of_the_manual(kind, name, error, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "cyipopt" or name.startswith(("scipy", "mindtpy")):
        request.getfixturevalue("asl")
    use = {"solver": use_solver, "writer": use_writer, "transformation": use_transformation}[kind]
    m = model(name)
    if error:
        with pytest.raises(Exception, match=error):
            use(name, m)
    else:
        assert use(name, m) == approx(BEST, abs=1e-5)


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull", "gdp.binary_multiplication"])
@pytest.mark.parametrize(("other", "best"), [(0.2, BEST), (2, 2)])
def test_a_block_inside_a_disjunct(name, other, best):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3), initialize=1)
    m.first, m.second = Disjunct(), Disjunct()
    m.first.net = mlfp.SurrogateBlock(TANH, inputs=[m.x])
    m.first.net.inputs[0].bounds, m.first.net.outputs[0].bounds = (0, 3), (0, 0.8)
    m.second.cap = pyo.Constraint(expr=m.x <= other)
    m.choice = Disjunction(expr=[m.first, m.second])
    m.gain = pyo.Objective(expr=-m.x)
    pyo.TransformationFactory(name).apply_to(m, **({"bigM": 5} if name == "gdp.bigm" else {}))
    solved(m)
    assert m.x.value == approx(best, abs=1e-3)
