"""From a library's trained model to a `Surrogate`: one folder for each library."""
