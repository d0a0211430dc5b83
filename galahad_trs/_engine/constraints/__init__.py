"""Linear constraints: the faces of a polyhedron, and the methods that choose among them."""
