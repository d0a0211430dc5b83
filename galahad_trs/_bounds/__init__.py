"""Steps within bounds: projected searches find the face, and the pipeline solves on it."""
