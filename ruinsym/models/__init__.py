"""What users declare and ask."""
