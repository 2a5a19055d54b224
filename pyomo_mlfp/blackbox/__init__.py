"""A model with black boxes as arrays, and the running and recording of their calls."""
