"""Solving for the value of a key at which a contract has a given price."""
