"""The outer level: sequential quadratic programming."""

from pyomo_mlfp.nlp.sqp.driver import minimize

__all__ = ["minimize"]
