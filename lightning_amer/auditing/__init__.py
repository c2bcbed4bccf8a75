"""What somebody else's exercise rule is worth, and what it leaves on the table."""
