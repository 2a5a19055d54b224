"""The converter for skorch's wrappers of torch modules."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library("a skorch net", {"skorch.NeuralNet": "convert.convert_net"})
