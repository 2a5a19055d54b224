"""Stopping the tools of Pyomo's that would give a wrong "optimal" on a model with a grey box."""

import inspect
from collections.abc import Iterator
from typing import Any

_WRITE_OUT = 'TransformationFactory("mlfp.full_space").apply_to(model)'
_LINEARISERS = {
    "pyomo.contrib.gdpopt.loa": "GDPopt's outer approximation",
    "pyomo.contrib.gdpopt.gloa": "GDPopt's outer approximation",
    "pyomo.contrib.mindtpy.": "MindtPy",
}
_ALGEBRAIC_SOLVERS = (
    "pyomo.contrib.solver.solvers.highs",
    "pyomo.contrib.solver.solvers.scip",
    "pyomo.contrib.appsi.solvers.highs",
    "pyomo.contrib.appsi.solvers.maingo",
)
_WRITERS = ("pyomo.repn.plugins.", "pyomo.contrib.appsi.writers.")


def calling_modules() -> Iterator[str]:
    """The module of each running function, from the one that called into `modeling` outwards."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    while frame is not None:
        yield frame.f_globals.get("__name__", "")
        frame = frame.f_back


def refuse_writers(block: Any) -> None:
    """Raise if the caller is writing a file for a solver, which could not call the surrogate.

    The reader of an NL file would end the whole process on not finding the function's library.
    """
    if any(module.startswith(_WRITERS) for module in calling_modules()):
        raise ValueError(
            f"The surrogate '{block}' cannot be written to a solver's file. Solve the model "
            f"with 'mlfp', 'mlfp_ipopt' or 'cyipopt', or write the algebra first: {_WRITE_OUT}."
        )


def refuse_algebraic_solvers(links: Any) -> None:
    """Raise if HiGHS, SCIP or MAiNGO reads active `output_links`; their own errors name no mend."""
    if not any(module.startswith(_ALGEBRAIC_SOLVERS) for module in calling_modules()):
        return
    if is_switched_on(links) and any(link.active for link in links._data.values()):
        raise ValueError(
            f"This solver takes only algebra, not the surrogate '{links.parent_block()}'. Solve "
            f"the model with 'mlfp' or 'mlfp_global', or write the algebra first: {_WRITE_OUT}."
        )


def is_switched_on(component: Any) -> bool:
    """Whether the component is active, and so is every block around it."""
    while component is not None and component.active:
        component = component.parent_block()
    return component is None


def refuse_outer_approximation(block_name: str) -> None:
    """Raise if the caller is a solver that replaces the model by its tangents.

    The tangents of a surrogate can cut off the optimum, since its equations are not convex. These
    solvers begin by copying the model, which is when the block can tell.
    """
    for module in calling_modules():
        for prefix, name in _LINEARISERS.items():
            if module.startswith(prefix):
                raise ValueError(
                    f"{name} takes the surrogate '{block_name}' to be convex, and can report a "
                    "wrong optimum. SolverFactory('mlfp') and 'mlfp_global' take integers and "
                    f"disjunctions. Or write the algebra first: {_WRITE_OUT}."
                )


def refuse_rewritten(block: Any) -> None:
    """Raise if a transformation has rewritten the model around a plain `ExternalGreyBoxBlock`."""
    parent = block.parent_block()
    while parent is not None:
        marks = vars(parent)
        if "component_scaling_factor_map" in marks:
            raise ValueError(
                f"core.scale_model has skipped the grey box '{block.name}', which would now get "
                "scaled inputs. Solve the original model, whose scaling_factor suffix the solvers "
                f"honour; or write it as algebra before scaling: {_WRITE_OUT}."
            )
        replaced = getattr(marks.get("_var_aggregator_info"), "var_to_z", ())
        for variable in (*block.inputs.values(), *block.outputs.values()) if replaced else ():
            if variable in replaced:
                raise ValueError(
                    f"contrib.aggregate_vars has replaced '{variable.name}' everywhere but in the "
                    f"grey box '{block.name}'. Leave that transformation out, or write the model "
                    f"as algebra before it: {_WRITE_OUT}."
                )
        parent = parent.parent_block()
