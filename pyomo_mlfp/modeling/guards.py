"""Stopping the tools of Pyomo's that skip a grey box, and so would give a wrong "optimal"."""

import inspect
from collections.abc import Iterator
from typing import Any

from pyomo.core.expr import identify_variables

_DECOMPOSERS = {"pyomo.contrib.gdpopt.": "GDPopt", "pyomo.contrib.mindtpy.": "MindtPy"}
_WRITE_OUT = 'TransformationFactory("mlfp.full_space").apply_to(model)'


def refuse_decomposition(block_name: str) -> None:
    """Raise if GDPopt or MindtPy is the caller.

    They pass a subproblem whose algebra is linear to a MILP solver, which skips grey boxes. Their
    copying of the model is the only moment at which they touch the block.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        for prefix, name in _DECOMPOSERS.items():
            if module.startswith(prefix):
                raise ValueError(
                    f"{name} can leave the surrogate '{block_name}' out of its subproblems and "
                    f"report a wrong optimum. Write it as algebra first: {_WRITE_OUT}."
                )
        frame = frame.f_back


def refuse_rewritten(block: Any) -> None:
    """Raise if a transformation has rewritten the model around a grey box, but not the grey box."""
    parent = block.parent_block()
    while parent is not None:
        marks = vars(parent)
        if "component_scaling_factor_map" in marks:
            raise ValueError(
                f"core.scale_model has skipped the grey box '{block.name}', which would now get "
                "scaled inputs. Solve the original model, whose scaling_factor suffix the solvers "
                f"honour; or write it as algebra before scaling: {_WRITE_OUT}."
            )
        if "_var_aggregator_info" in marks:
            _refuse_aggregated(block, marks["_var_aggregator_info"].var_to_z)
        parent = parent.parent_block()


def _refuse_aggregated(block: Any, replaced: Any) -> None:
    for variable in _variables(block):
        if variable in replaced:
            raise ValueError(
                f"contrib.aggregate_vars has replaced '{variable.name}' everywhere but in the "
                f"grey box '{block.name}'. Leave that transformation out, or write the model as "
                f"algebra before it: {_WRITE_OUT}."
            )


def _variables(block: Any) -> Iterator[Any]:
    yield from block.inputs.values()
    yield from block.outputs.values()
    for link in getattr(block, "input_links", {}).values():
        yield from identify_variables(link.expr)
