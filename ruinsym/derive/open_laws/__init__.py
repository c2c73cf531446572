"""Solutions in series and integrals, for laws and penalties that are left open. They are written, and never called."""
