"""What is paid, when, and who decides."""
