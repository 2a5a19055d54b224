"""Optimisation of models that hold black boxes."""
