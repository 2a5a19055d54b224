"""Dependency ordering: what can be computed from what, and what must be solved together."""
