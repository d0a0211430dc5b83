"""`least_squares`, `curve_fit` and `curve_fit_batch`."""
