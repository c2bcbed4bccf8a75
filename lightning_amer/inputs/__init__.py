"""What users hand us: values, files and class specifications, checked once and in one way."""
