"""How the market moves, and how it discounts."""
