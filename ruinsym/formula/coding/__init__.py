"""A formula as code in other languages."""
