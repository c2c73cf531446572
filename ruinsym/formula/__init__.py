"""Results: calling, substitution, display and export."""
