"""Surrogates written out as ordinary variables and constraints."""
