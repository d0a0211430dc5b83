"""Dense and sparse problems that several benchmarks share."""

import families
import numpy as np
import scipy.sparse as sp
from oracle import Problem
from structures import laplacian

MODELS = [families.indefinite, families.convex, families.ill_conditioned, families.nearly_hard]


def dense(n: int) -> list[Problem]:
    return [families.pose(model, "ball", n, 0) for model in MODELS]


def grid(n: int, dimensions: int) -> Problem:
    """A Laplacian made indefinite by a random potential."""
    rng = np.random.default_rng(0)
    H = sp.csr_array(laplacian(n, dimensions) - sp.diags_array(rng.uniform(0, 2, n)))
    return Problem(H, rng.standard_normal(n) / np.sqrt(n), 1.0)
