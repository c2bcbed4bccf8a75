"""Configuration in, summary and files out."""
