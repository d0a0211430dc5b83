"""Vectors, matrices, orderings, factors and rank. Nothing here knows of trust regions."""
