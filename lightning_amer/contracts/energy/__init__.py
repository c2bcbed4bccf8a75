"""Storage and swing."""
