"""Neural networks: dense chains, and graphs of elementary steps."""
