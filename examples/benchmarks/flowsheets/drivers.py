"""Published IDAES and WaterTAP flowsheets, each run by its authors' own driver."""

import json
import runpy
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import pyomo.environ as pyo

Driver = Callable[[], object]

# Cells that are left for a student to fill in, need a display, or belong to IDAES's own tests.
SKIPPED_CELLS = {"exercise", "noauto", "testing"}


def run_notebook(name: str) -> None:
    path = files("idaes_examples") / "notebooks" / "docs" / f"{name}.ipynb"
    sys.path.append(str(Path(str(path)).parent))
    namespace = {"__name__": "__main__", "display": print}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        tags = set(cell["metadata"].get("tags", ()))
        if cell["cell_type"] == "code" and not tags & SKIPPED_CELLS:
            lines = [line for line in cell["source"] if not line.startswith("%")]
            exec(compile("".join(lines), name, "exec"), namespace)


def notebook(name: str) -> Driver:
    return partial(run_notebook, name)


def script(module: str) -> Driver:
    return partial(runpy.run_module, module, run_name="__main__")


def watertap(module: str) -> Driver:
    return script(f"watertap.flowsheets.{module}")


def tray_column() -> None:
    tests = import_module("idaes.models_extra.column_models.tests.test_tray_column")
    model = tests.build_model_btx_ftpz()
    model.fs.unit.initialize()
    pyo.assert_optimal_termination(tests.solver.solve(model))


def reverse_osmosis() -> None:
    """With the pressure exchanger, which is the default of its `main`."""
    import_module("watertap.flowsheets.RO_with_energy_recovery.RO_with_energy_recovery").main()


MAIN: dict[str, Driver] = {
    "flash": notebook("tut/core/flash_unit_solution"),
    "cstr": notebook("unit_models/reactors/cstr"),
    "plug_flow": notebook("unit_models/reactors/plug_flow_reactor"),
    "hda": notebook("tut/core/hda_flowsheet_solution"),
    "hda_distillation": notebook("flowsheets/hda_flowsheet_with_distillation_solution"),
    "methanol": script("idaes_examples.notebooks.docs.flowsheets.methanol_flowsheet_w_recycle"),
    "tray_column": tray_column,
    "ro": reverse_osmosis,
    "nf": watertap("nf_dspmde.nf"),
    "mvc": watertap("mvc.mvc_single_stage"),
    "lsrro": watertap("lsrro.lsrro"),
    "electrodialysis": watertap("electrodialysis.electrodialysis_1stack"),
    "md": watertap("MD.MD_single_stage_continuous_recirculation"),
    "asm1": watertap("activated_sludge.ASM1_flowsheet"),
}
FURTHER: dict[str, Driver] = {
    "gibbs": notebook("unit_models/reactors/gibbs_reactor"),
    "equilibrium": notebook("unit_models/reactors/equilibrium_reactor"),
    "oaro": watertap("oaro.oaro"),
    "nf_bypass": watertap("nf_dspmde.nf_with_bypass"),
    "ion_exchange": watertap("ion_exchange.ion_exchange_demo"),
    "ed_recirculation": watertap("electrodialysis.electrodialysis_1stack_conc_recirc"),
    "crystallizer": watertap("crystallization.sim_simple_crystallizer"),
    "asm2d": watertap("activated_sludge.ASM2D_flowsheet"),
    "electro_np": watertap("electroNP.electroNP_flowsheet"),
}
# No choice in the method was made by looking at these.
HELD_OUT: dict[str, Driver] = {
    "stoichiometric": notebook("unit_models/reactors/stoichiometric_reactor"),
    "hda_costing": notebook("flowsheets/hda_flowsheet_with_costing"),
    "gac": watertap("gac.gac"),
    "oaro_multi": watertap("oaro.oaro_multi"),
    "seawater_ro": watertap("seawater_RO_desalination.seawater_RO_desalination"),
    "generic_train": watertap("generic_desalination_train.generic_train"),
    "asm2d_modified": watertap("activated_sludge.modified_ASM2D_flowsheet"),
}
GROUPS = {"main": MAIN, "further": FURTHER, "held_out": HELD_OUT}
DRIVERS = MAIN | FURTHER | HELD_OUT
