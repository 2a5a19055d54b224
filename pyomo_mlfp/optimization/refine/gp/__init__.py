"""Gaussian posteriors that model one output of a black box near the current point."""
