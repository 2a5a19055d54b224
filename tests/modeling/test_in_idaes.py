"""A unit of IDAES's that holds a block."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.initialization import BlockTriangularizationInitializer
from idaes.core.util import DiagnosticsToolbox
from idaes.core.util.model_statistics import degrees_of_freedom, report_statistics
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import Heater
from pytest import approx

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.networks.network import Network
from tests.models import solved

# The heat duty in W is 1e5 * tanh((315 K - outlet temperature) / 20 K).
DUTY = Network(
    (np.array([[-1 / 20]]), np.array([[1e5]])),
    (np.array([15.75]), np.zeros(1)),
    ("tanh", "identity"),
)


def heater():
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.properties = SaponificationParameterBlock()
    m.fs.unit = unit = Heater(property_package=m.fs.properties)
    unit.inlet.flow_vol.fix(1e-3)
    unit.inlet.conc_mol_comp.fix(100)
    unit.inlet.conc_mol_comp[0, "H2O"].fix(55388)
    unit.inlet.temperature.fix(300)
    unit.inlet.pressure.fix(101325)
    unit.coil = mlfp.SurrogateBlock(
        mlfp.Surrogate(DUTY),
        inputs=lambda unit, t: [unit.outlet.temperature[t]],
        outputs=lambda unit, t: [unit.heat_duty[t]],
        over=m.fs.time,
    )
    return m


def test_the_degrees_of_freedom(any_solver):
    m = heater()
    assert degrees_of_freedom(m) == degrees_of_freedom(m.fs.unit) == 0
    solved(m, any_solver)
    m.fs.unit.inlet.temperature.unfix()
    assert degrees_of_freedom(m) == 1
    m.fs.unit.coil.deactivate()
    assert degrees_of_freedom(m) == 2


@pytest.mark.parametrize(
    "initialize",
    [
        lambda unit: unit.initialize(),
        lambda unit: unit.default_initializer().initialize(unit),
        lambda unit: BlockTriangularizationInitializer().initialize(unit),
    ],
)
def test_the_initialisers(initialize):
    m = heater()
    with mlfp.replace_ipopt():
        initialize(m.fs.unit)
    temperature, duty = m.fs.unit.outlet.temperature[0].value, m.fs.unit.heat_duty[0].value
    assert duty == approx(1e5 * np.tanh((315 - temperature) / 20))
    assert duty == approx(1e-3 * 55388 * 75.327 * (temperature - 300))
    assert m.fs.unit.coil.is_intact


def test_the_diagnostics_take_the_full_space_form():
    m = heater()
    solved(m)
    written = pyo.TransformationFactory("mlfp.full_space").create_using(m)
    report = io.StringIO()
    with mlfp.replace_ipopt():
        toolbox = DiagnosticsToolbox(written)
        toolbox.assert_no_structural_warnings()
        toolbox.report_structural_issues(report)
        toolbox.report_numerical_issues(report)
    assert "Jacobian Condition Number" in report.getvalue()
    assert "large residuals" not in report.getvalue()


def test_the_statistics_and_the_structural_diagnostics_take_the_block_itself():
    m, report = heater(), io.StringIO()
    report_statistics(m, report)
    assert "Deactivated: 0" in report.getvalue()
    assert "GreyBox" not in report.getvalue()
    DiagnosticsToolbox(m).assert_no_structural_warnings()
