"""Trained models as differentiable functions of arrays."""
