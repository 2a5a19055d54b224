"""Converters for fitted scikit-learn models."""
