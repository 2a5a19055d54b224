"""Data sets, and the surrogates fitted to them."""
