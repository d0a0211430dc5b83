"""Steps within bounds: Cauchy point, active set and interior point, on the solvers for a ball."""
