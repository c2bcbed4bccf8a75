"""Configs and flags as people write them, and the objects that they describe."""
