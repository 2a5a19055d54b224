"""`mlfp_ipopt`: IPOPT on the compiled problem, through cyipopt or the build in CasADi."""
