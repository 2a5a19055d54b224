"""Write a flowsheet's equations once; get a Newton simulator and a Pyomo model from them."""
