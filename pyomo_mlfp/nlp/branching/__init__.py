"""Branch and bound: over integers with local solves, and over boxes for a proof."""
