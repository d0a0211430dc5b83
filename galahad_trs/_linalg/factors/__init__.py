"""Orderings and factors of sparse symmetric matrices."""
