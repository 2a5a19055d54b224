"""`replace_ipopt`: running a script that was written for IPOPT, with no solver binaries."""
