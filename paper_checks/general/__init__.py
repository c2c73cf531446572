"""Each result of the papers at the paper's own generality: the call that gives it, and a check of what that writes."""
