"""Example 13: CO2 capture from biogas."""

import functools

from examples.paper.flowsheet_study import FlowsheetStudy
from examples.paper.notebook import Notebook
from examples.paper.tables import Report
from examples.processes.co2_capture.simulator import CO2_CAPTURE, SMOOTH_PIECES, equation_model


def run(number: int, notebook: Notebook) -> Report:
    stage_counts = SMOOTH_PIECES[:1] if notebook.small else SMOOTH_PIECES
    pieces = [functools.partial(equation_model, *counts) for counts in stage_counts]
    return FlowsheetStudy(number, CO2_CAPTURE, pieces, 2000, "2.55e5 $/yr", notebook).report()
