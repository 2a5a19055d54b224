"""Stopping the solvers that would drop a surrogate and still report "optimal"."""

import inspect

_DECOMPOSERS = {"pyomo.contrib.gdpopt.": "GDPopt", "pyomo.contrib.mindtpy.": "MindtPy"}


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
                    "report a wrong optimum. Write it as algebra first: "
                    'TransformationFactory("mlfp.full_space").apply_to(model).'
                )
        frame = frame.f_back
