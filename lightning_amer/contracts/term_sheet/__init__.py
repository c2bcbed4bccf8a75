"""Any contract, written as dated events."""
