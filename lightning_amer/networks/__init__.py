"""Phi and Psi: what they see, and what they give."""
