"""Kernels with derivatives, and the models that are built on them."""
