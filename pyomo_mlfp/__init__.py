"""Optimise Pyomo models that hold machine-learned surrogates or expensive simulators."""
