"""The converter for the kriging models of SMT, the Surrogate Modeling Toolbox."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library("an SMT kriging model", {"smt.SurrogateModel": "convert.convert_model"})
