"""One fit, in compiled code: its model, its scales, and when it has converged."""
