"""The refining strategy: solve, run the true function, refit, within a trust region."""
