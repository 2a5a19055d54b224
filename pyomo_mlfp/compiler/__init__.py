"""Translation of a Pyomo model into an array problem."""

from pyomo_mlfp.compiler.compiled import CompiledModel, compile_model

__all__ = ["CompiledModel", "compile_model"]
