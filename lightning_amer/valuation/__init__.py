"""What a trained pair yields: bounds, Greeks and a hedge."""
