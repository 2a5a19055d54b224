"""What is tried when the SQP iteration ends anywhere but at a local minimum."""
