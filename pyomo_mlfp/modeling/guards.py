"""Stopping the tools of Pyomo's that would give a wrong "optimal" on a model with a grey box."""

import inspect
from collections.abc import Iterator
from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Any as AnyIndex
from pyomo.core.base.constraint import IndexedConstraint

_WRITE_OUT = 'TransformationFactory("mlfp.full_space").apply_to(model)'
_LINEARISERS = {
    "pyomo.contrib.gdpopt.loa": "GDPopt's outer approximation",
    "pyomo.contrib.gdpopt.gloa": "GDPopt's outer approximation",
    "pyomo.contrib.mindtpy.": "MindtPy",
}
# The interfaces to HiGHS, SCIP, Gurobi and the like. Pyomo's `cyipopt` is in none of these.
_ALGEBRAIC_SOLVERS = (
    "pyomo.contrib.solver.solvers.",
    "pyomo.contrib.appsi.solvers.",
    "pyomo.solvers.plugins.solvers.",
)
_PYROS = "pyomo.contrib.pyros."
_PLAIN_GUARD = "_surrogate_guard"
_WRITERS = ("pyomo.repn.plugins.", "pyomo.contrib.appsi.writers.")


def calling_modules() -> Iterator[str]:
    """The module of each running function, from the one that called into `modeling` outwards."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    while frame is not None:
        yield frame.f_globals.get("__name__", "")
        frame = frame.f_back


def _is_called_from(*packages: str) -> bool:
    return any(module.startswith(packages) for module in calling_modules())


def refuse_writers(block: Any) -> None:
    """Raise if the caller is writing a file for a solver, which could not call the surrogate.

    The reader of an NL file would end the whole process on not finding the function's library.
    """
    if _is_called_from(*_WRITERS):
        raise ValueError(
            f"The surrogate '{block}' cannot be written to a solver's file. Solve the model "
            f"with 'mlfp', 'mlfp_ipopt' or 'cyipopt', or write the algebra first: {_WRITE_OUT}."
        )


def refuse_algebraic_solvers(links: Any) -> None:
    """Raise if HiGHS or its like reads active `output_links`; their own errors name no mend."""
    is_imposed = is_switched_on(links) and any(link.active for link in links._data.values())
    if is_imposed and _is_called_from(*_ALGEBRAIC_SOLVERS):
        raise _not_algebra(links.parent_block())


def guard_plain_block(block: Any) -> None:
    """Stop the solvers that would leave out a plain `ExternalGreyBoxBlock` with our surrogate.

    They never touch the block, so an empty constraint stands beside it, which they do read.
    """
    parent = block.parent_block()
    if parent is not None and parent.component(_PLAIN_GUARD) is None:
        parent.add_component(_PLAIN_GUARD, _PlainBlockGuard(AnyIndex))


class _PlainBlockGuard(IndexedConstraint):
    def values(self, *arguments: Any, **options: Any) -> Any:
        if _is_called_from(_PYROS, *_ALGEBRAIC_SOLVERS):
            for block in self.parent_block().component_data_objects(
                ExternalGreyBoxBlock, descend_into=False
            ):
                if not is_switched_on(block):
                    continue
                if not _is_called_from(_PYROS):
                    raise _not_algebra(block)
                raise ValueError(
                    f"PyROS cannot see into the ExternalGreyBoxBlock '{block}'. Declare it as a "
                    f"SurrogateBlock, or write the algebra first: {_WRITE_OUT}."
                )
        return super().values(*arguments, **options)


def _not_algebra(block: Any) -> ValueError:
    return ValueError(
        f"This solver takes only algebra, not the surrogate '{block}'. Solve the model with 'mlfp' "
        f"or 'mlfp_global', or write the algebra first: {_WRITE_OUT}."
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
