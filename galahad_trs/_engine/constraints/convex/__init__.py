"""The search for a convex quadratic, which needs no feasible start."""
