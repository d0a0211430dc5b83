"""`curve_fit` and `curve_fit_batch`."""
