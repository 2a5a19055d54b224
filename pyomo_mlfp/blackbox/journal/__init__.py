"""The file that keeps every finished run, so that a search can resume."""
