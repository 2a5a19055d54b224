"""Translation of a Pyomo model into an array problem."""
