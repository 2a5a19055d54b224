import numpy as np
import pytest
from chemicals import heat_capacity, iapws, vapor_pressure
from scipy.optimize import brentq

from examples.processes.co2_capture import fit_amine, properties
from examples.processes.co2_capture.chemistry import CORRECTION, speciate


@pytest.fixture
def measurements(outside_data):
    return fit_amine.read_measurements(outside_data / "co2_mdea_water.csv")


def co2_pressure(temperature, amine, carbon):
    ph = brentq(lambda ph: speciate(temperature, amine, carbon, ph).charge_imbalance, 2, 14)
    return speciate(temperature, amine, carbon, ph).co2_pressure


def test_the_correction_in_use_is_the_fit_to_the_measurements(measurements):
    assert fit_amine.fit_correction(measurements) == pytest.approx(CORRECTION, abs=1e-3)


def test_isotherms_left_out_of_the_fit_are_predicted_better_than_by_loading_alone(measurements):
    left_out = np.abs(fit_amine.left_out_ratios(measurements) - 1)
    before = np.abs(fit_amine.pressure_ratios(fit_amine.LOADING_ONLY, measurements) - 1)
    assert len(left_out) == 79
    assert left_out.mean() < 0.17 < 0.27 < before.mean()
    assert left_out.max() < 0.7 < before.max()


def test_the_stages_use_the_solubility_that_was_fitted(measurements):
    table = measurements.iloc[::10]
    expected = fit_amine.pressure_ratios(CORRECTION, table) * table.pCO2_kPa * 1000
    for row, pressure in zip(table.itertuples(), expected, strict=True):
        amine, water = row.MDEA_mass_frac / 119.16222, (1 - row.MDEA_mass_frac) / 18.01528
        amounts = np.array([0, row.loading_mol_mol * amine, water, amine])
        liquid = (amounts / amounts.sum(), row.T_K)
        ph = brentq(lambda ph, liquid=liquid: properties.equilibrium(*liquid, ph)[1], 2, 14)
        assert properties.equilibrium(*liquid, ph)[0][1] == pytest.approx(pressure, rel=1e-8)


def test_without_amine_co2_dissolves_as_in_water():
    # Water takes up about 0.034 mol/kg under one atmosphere of CO2 at 25 °C.
    assert co2_pressure(298.15, 1e-9, 0.034) == pytest.approx(101325, rel=0.05)


@pytest.mark.parametrize("temperature", [313.0, 345.0, 383.0])
@pytest.mark.parametrize("loading", [0.05, 0.3, 0.5])
def test_the_heat_of_absorption_agrees_with_gibbs_helmholtz(temperature, loading):
    colder, warmer = (co2_pressure(temperature + d, 6.87, 6.87 * loading) for d in (-0.5, 0.5))
    heat = 8.314e-3 * temperature**2 * np.log(warmer / colder)
    assert heat == pytest.approx(properties.HEAT_OF_ABSORPTION, rel=0.08)


@pytest.mark.parametrize("temperature", [303.0, 350.0, 390.0])
def test_pure_components_agree_with_chemicals(temperature):
    water = properties.WATER
    saturation = np.exp(water.log_vapour_pressure(temperature))
    assert saturation == pytest.approx(iapws.iapws95_Psat(temperature), rel=2e-3)
    for gas, number in [(properties.METHANE, "74-82-8"), (properties.CO2, "124-38-9")]:
        row = heat_capacity.Cp_data_Poling.loc[number, ["a0", "a1", "a2", "a3", "a4"]]
        ends = [heat_capacity.Poling_integral(end, *row) for end in (temperature, 298.15)]
        assert 1000 * gas.gas_enthalpy(temperature) == pytest.approx(ends[0] - ends[1])
    antoine = vapor_pressure.Psat_data_Landolt_Antoine.loc["105-59-9"]
    unloaded, _ = properties.equilibrium((0, 0, 0.9, 0.1), temperature, 14.0)
    expected = 0.1 * np.exp(antoine.A - antoine.B / temperature)
    assert unloaded[3] == pytest.approx(expected, rel=1e-4)


def test_methane_dissolves_as_in_water():
    # Its mole fraction is 2.55e-5 under one atmosphere at 25 °C.
    pressures, _ = properties.equilibrium((2.55e-5, 0, 1, 1e-9), 298.15, 7.0)
    assert pressures[0] == pytest.approx(101325, rel=0.02)
