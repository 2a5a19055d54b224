"""What the converters of gradient-boosting libraries share."""
