"""Training of dense networks by second-order methods."""
