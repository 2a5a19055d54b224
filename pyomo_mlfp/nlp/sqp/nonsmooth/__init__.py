"""The SQP method for functions with kinks and jumps."""
