"""The Pyomo solver plugins."""
