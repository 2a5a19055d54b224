"""`as_simulator`: a Pyomo block or flowsheet as the function of a black box."""
