"""`least_squares`: its options, the calls of the caller's functions, and its result."""
