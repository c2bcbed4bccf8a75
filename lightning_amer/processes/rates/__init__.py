"""Models of interest rates."""
