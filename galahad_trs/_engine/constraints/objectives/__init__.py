"""A quadratic and a sum of squares, as the searches see them."""
