"""What users declare and ask. A method checks its arguments, and asks for an entry of the table of quantities."""
