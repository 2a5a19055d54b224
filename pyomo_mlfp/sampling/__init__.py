"""Choosing where to run black boxes, running them, and keeping their results."""
