"""Options on one asset or several."""
