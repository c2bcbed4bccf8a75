"""Models of shares."""
