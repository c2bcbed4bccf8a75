"""Many trades at once: totals, scenarios, explained prices and exposure."""
