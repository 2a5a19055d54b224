"""Surrogates and black boxes as Pyomo components."""
