"""Several currencies, their exchange rates and shares, in one model."""
