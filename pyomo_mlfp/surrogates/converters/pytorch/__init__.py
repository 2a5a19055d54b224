"""The converter for torch modules."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library("a torch module", {"torch.Module": "convert.convert_module"})
