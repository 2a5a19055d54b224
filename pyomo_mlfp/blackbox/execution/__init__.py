"""Calling a black box: in this process, in a worker process, or on an executor."""
