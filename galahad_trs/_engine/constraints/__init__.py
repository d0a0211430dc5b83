"""Minimizes a quadratic or a sum of squares within bounds, linear constraints and a ball."""
