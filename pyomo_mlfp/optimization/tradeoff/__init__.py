"""The Pareto front of several objectives, by the epsilon-constraint method."""
