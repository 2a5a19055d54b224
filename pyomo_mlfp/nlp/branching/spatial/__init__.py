"""Global search: branch and bound on the independent variables."""
