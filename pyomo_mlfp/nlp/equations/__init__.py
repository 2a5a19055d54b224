"""Solvers for square systems of nonlinear equations."""
