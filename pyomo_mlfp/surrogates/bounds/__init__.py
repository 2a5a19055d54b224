"""Rigorous bounds of functions over many boxes at once, by Taylor models of degree one or two."""
