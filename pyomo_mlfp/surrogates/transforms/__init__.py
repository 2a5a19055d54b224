"""Simple maps that stand before or after a model, such as scalers and polynomial features."""
