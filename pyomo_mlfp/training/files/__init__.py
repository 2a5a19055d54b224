"""Data files, as engineers and simulators save them."""
