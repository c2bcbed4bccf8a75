"""Swaps, swaptions and bonds."""
