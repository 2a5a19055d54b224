"""Finding, and confirming, the optimum of a model with black boxes."""
