"""Choosing, running and recording the calls of a black box."""
