"""The rank of a set of rows, and bases of their span and of their null space."""
