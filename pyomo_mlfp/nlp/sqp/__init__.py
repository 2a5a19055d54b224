"""The outer level: sequential quadratic programming."""

from pyomo_mlfp.nlp.sqp.solver import minimize

__all__ = ["minimize"]
