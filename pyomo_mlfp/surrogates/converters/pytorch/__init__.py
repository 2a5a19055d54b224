"""The converter for torch modules."""
