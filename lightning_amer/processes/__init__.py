"""How the market moves."""
