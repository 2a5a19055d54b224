"""Surrogates as files."""
