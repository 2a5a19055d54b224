"""The thirteen examples of the paper, through the public interface alone."""
