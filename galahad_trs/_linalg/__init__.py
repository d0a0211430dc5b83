"""Vectors, matrices, orderings, factors and rank. Nothing here knows of trust regions."""

import sys

EPS = sys.float_info.epsilon
