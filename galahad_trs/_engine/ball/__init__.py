"""Solvers for a problem without bounds. Each picks a route, and has its step certified."""
