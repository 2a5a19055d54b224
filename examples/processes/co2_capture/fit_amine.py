"""Fit the correction of the amine's constant to measured CO2 solubilities.

    python -m examples.processes.co2_capture.fit_amine co2_mdea_water.csv

The file has the columns T_K, MDEA_mass_frac, loading_mol_mol and pCO2_kPa.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, newton

from examples.processes.co2_capture.chemistry import CORRECTION, speciate
from examples.processes.co2_capture.properties import MOLAR_MASSES
from examples.processes.flowsheet.newton import Vector

HIGHEST_PRESSURE = 1000.0  # kPa; beyond it the gas is far from ideal
# A correction in loading alone, from the difflow project: the one to improve on.
LOADING_ONLY = (-1.839, 0.0, 0.0, -0.492, 0.0)


def read_measurements(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, usecols=["T_K", "MDEA_mass_frac", "loading_mol_mol", "pCO2_kPa"])
    return table[table.pCO2_kPa <= HIGHEST_PRESSURE]


def pressure_ratios(correction: Sequence[float], table: pd.DataFrame) -> Vector:
    """The predicted CO2 pressure over the measured one."""
    share = table.MDEA_mass_frac.to_numpy()
    amine = 1000 * share / (1 - share) / MOLAR_MASSES["MDEA"]
    solution = (table.T_K.to_numpy(), amine, amine * table.loading_mol_mol.to_numpy())

    def imbalance(ph: Vector) -> Vector:
        return speciate(*solution, ph, correction).charge_imbalance

    ph = newton(imbalance, np.full(len(table), 8.5), tol=1e-10)
    predicted = speciate(*solution, ph, correction).co2_pressure / 1000
    return predicted / table.pCO2_kPa.to_numpy()


def fit_correction(table: pd.DataFrame) -> list[float]:
    """Least squares in the logarithm of the pressure."""
    fit = least_squares(lambda weights: np.log(pressure_ratios(weights, table)), LOADING_ONLY)
    return fit.x.tolist()


def left_out_ratios(table: pd.DataFrame) -> Vector:
    """Predict each isotherm of each solvent strength from a fit to all the others."""
    ratios = pd.Series(np.nan, index=table.index)
    for _, isotherm in table.groupby(["T_K", "MDEA_mass_frac"]):
        correction = fit_correction(table.drop(isotherm.index))
        ratios[isotherm.index] = pressure_ratios(correction, isotherm)
    return ratios.to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the correction of the amine's constant.")
    parser.add_argument("measurements", type=Path, help="a CSV file of CO2 solubilities")
    table = read_measurements(parser.parse_args().measurements)
    ratios = {
        "loading only": pressure_ratios(LOADING_ONLY, table),
        "in use": pressure_ratios(CORRECTION, table),
        "left out": left_out_ratios(table),
    }
    errors = 100 * (pd.DataFrame(ratios, index=table.T_K) - 1).abs()
    summary = errors.groupby("T_K").mean()
    summary.loc["all"], summary.loc["worst"] = errors.mean(), errors.max()
    print(f"CORRECTION = {tuple(round(weight, 4) for weight in fit_correction(table))}")
    print(f"Mean error in the CO2 pressure, in percent, over {len(table)} points:")
    print(summary.round(1).to_string())


if __name__ == "__main__":
    main()
