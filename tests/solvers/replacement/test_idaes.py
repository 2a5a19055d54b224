import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved

pytest.importorskip("idaes")

from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.core.util import DiagnosticsToolbox
from idaes.models.properties.general_helmholtz import HelmholtzParameterBlock, helmholtz_available
from idaes.models.properties.modular_properties import GenericParameterBlock
from idaes.models.properties.modular_properties.examples.BT_PR import configuration


@pytest.fixture
def replaced(monkeypatch):
    """As after a plain pip install, which does not bring PyNumero's library."""
    monkeypatch.setattr("pyomo.contrib.pynumero.asl.AmplInterface.available", lambda: False)
    with mlfp.replace_ipopt():
        yield


def loop():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1)
    m.net = mlfp.SurrogateBlock(bowl([0, 0]), inputs=m.x)
    m.circle = pyo.Constraint(expr=m.net.outputs[0] == 25)
    m.line = pyo.Constraint(expr=m.x[1] == m.x[0] + 1)
    return m


def test_idaes_and_watertap_hand_out_the_replacement(replaced):
    watertap = pytest.importorskip("watertap.core.solvers")
    solvers = get_solver(), get_solver("ipopt_v2", writer_config={"scale_model": False})
    for solver in (*solvers, watertap.get_solver()):
        m = loop()
        assert solver.solve(m).solver.name == "mlfp"
        assert m.x[0].value == approx(3)


def test_diagnostics_run_on_the_full_space_form(replaced):
    m = loop()
    solved(m)
    toolbox = DiagnosticsToolbox(pyo.TransformationFactory("mlfp.full_space").create_using(m))
    toolbox.assert_no_structural_warnings()
    toolbox.assert_no_numerical_warnings()


def test_peng_robinson_properties(replaced):
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.properties = GenericParameterBlock(**configuration)
    m.fs.state = m.fs.properties.build_state_block([0], defined_state=True)
    state = m.fs.state[0]
    for variable, number in (
        (state.flow_mol, 100),
        (state.temperature, 368),
        (state.pressure, 1e5),
    ):
        variable.fix(number)
    state.mole_frac_comp.fix(0.5)
    m.fs.state.initialize()
    pyo.assert_optimal_termination(get_solver().solve(m))
    assert 0.1 < state.phase_frac["Vap"].value < 0.9
    flash = mlfp.as_simulator(state, [state.temperature], [state.phase_frac["Vap"]])
    assert pickle.loads(pickle.dumps(flash))([368.5]) == approx(flash([368.5]))
    for phase, choose in (("Liq", min), ("Vap", max)):
        a, b = pyo.value(state.PR_A[phase]), pyo.value(state.PR_B[phase])
        roots = np.roots([1, b - 1, a - 2 * b - 3 * b**2, b**3 + b**2 - a * b])
        assert pyo.value(state.compress_fact_phase[phase]) == approx(choose(roots))


@pytest.mark.skipif(helmholtz_available(), reason="IDAES's libraries are installed")
def test_the_helmholtz_library_is_named(replaced):
    m = pyo.ConcreteModel()
    with pytest.raises(RuntimeError, match=r"general_helmholtz_external.*idaes get-extensions"):
        m.steam = HelmholtzParameterBlock(pure_component="h2o")
