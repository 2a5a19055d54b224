"""Tracing: run a model on symbols, and turn the recorded steps into a predictor."""
