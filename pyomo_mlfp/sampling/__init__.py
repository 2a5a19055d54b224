"""Choosing the points at which to run a black box."""
