"""Nonlinear programs as arrays, and the feasible-path SQP method that solves them."""
