"""Extractive distillation of n-heptane and toluene with phenol: the paper's Example 12."""
