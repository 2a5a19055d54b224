"""Predictors that are built from other predictors."""
