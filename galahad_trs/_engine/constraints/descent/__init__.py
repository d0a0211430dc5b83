"""The search that descends from a feasible point, for any objective."""
