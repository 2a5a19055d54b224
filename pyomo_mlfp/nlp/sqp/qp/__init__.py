"""Quadratic programs: how they are stated, made convex and solved."""
