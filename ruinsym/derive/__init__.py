"""From the normal form to a plan, exactly: the Lundberg equation, the transform and its inversion.

Start with `lundberg`, which builds L(s), `master`, which solves the master equation, and `gerber_shiu`, which chooses
the method. Nothing here computes numbers: a function adds steps to a `PlanBuilder` and gives a value in their names.

Throughout, u is the initial surplus, T the time of ruin, x the surplus just before ruin, y the deficit, z the lowest
surplus before ruin and v the surplus after the second-last claim. Term k of the normal form has the wait a_k and the
claim g_k, and a hat marks a Laplace transform.
"""
