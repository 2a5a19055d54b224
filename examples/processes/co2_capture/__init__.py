"""CO2 capture from biogas with aqueous MDEA: the paper's Example 13."""
