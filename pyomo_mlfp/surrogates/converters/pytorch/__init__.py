"""The converter for torch modules, functions and exported programs."""

from pyomo_mlfp.surrogates.converters.library import Library

_FUNCTIONS = (
    *("builtins.function", "builtins.method", "builtins.builtin_function_or_method"),
    *("functools.partial", "torch.ScriptFunction"),
)

LIBRARY = Library(
    "a torch module, function or ExportedProgram",
    {
        "torch.Module": "convert.convert_module",
        "torch.ExportedProgram": "exported.convert_program",
        "torch.GraphModule": "exported.convert_graph",
        **dict.fromkeys(_FUNCTIONS, "function.convert_function"),
    },
)
