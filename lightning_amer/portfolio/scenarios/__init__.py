"""Changes in value when the market moves."""
