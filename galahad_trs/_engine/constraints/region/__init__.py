"""The feasible set: the caller's bounds and rows as one polyhedron, with its faces and rays."""
