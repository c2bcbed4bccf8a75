"""A table of trades: its prices, its totals, and what has changed since its last run."""
