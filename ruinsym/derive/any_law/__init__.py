"""What depends on the path before ruin, where either the waits or the claims have no rational transform."""
