"""From the normal form to a plan, exactly: the Lundberg equation, the transform and its inversion."""
