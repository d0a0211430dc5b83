"""Steps with a `LowRankUpdate`: limited-memory SR1 beside NumPy, and portfolios beside Clarabel."""

from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from programs import Array, by_newton
from qp_peers import QP, by_clarabel, is_as_low, is_as_low_as_clarabel
from races import Case, Generator, Race, run

from galahad_trs import LowRankUpdate, Result, solve

MEMORY, FACTORS, SECTORS = 10, 40, 11
TRACKING_ERROR, MOST_ABOVE_INDEX = 0.03, 0.02


def by_orthonormal_basis(U: Array, weights: Array, g: Array) -> Array:
    """The method of Brust, Erway and Marcia, for the identity as the base."""
    Q, R = la.qr(U, mode="economic", check_finite=False)
    values, vectors = np.linalg.eigh(R * weights @ R.T)
    along = g @ Q
    length = np.linalg.norm(rest := g - Q @ along)
    y = by_newton(np.r_[1 + values, 1], np.r_[along @ vectors, length])
    return Q @ (vectors @ y[:-1]) + y[-1] / length * rest


def limited_memory(rng: Generator, n: int) -> Race:
    U, g = rng.standard_normal((n, MEMORY)) / n**0.5, rng.standard_normal(n) / n**0.5
    weights = np.r_[-3, np.geomspace(1, 1000, MEMORY - 1)]
    return Race(
        lambda: solve(LowRankUpdate(1.0, U, weights), g, 1.0),
        {"QR and `eigh`": partial(by_orthonormal_basis, U, weights, g)},
        lambda step, x: is_as_low(step, x @ (g + LowRankUpdate(1.0, U, weights) @ x / 2)),
    )


def portfolio(rng: Generator, n: int) -> Race:
    """The most return within a tracking error, as in examples/portfolio.py."""
    B, variances = 0.05 * rng.standard_normal((n, FACTORS)), rng.uniform(0.15, 0.45, n) ** 2
    B[:, 0] = 0.16 * (1 + 0.3 * rng.standard_normal(n))
    index, g = rng.dirichlet(np.ones(n)), 0.02 * rng.standard_normal(n)
    C = np.r_[np.ones((1, n)), rng.integers(SECTORS, size=n) == np.c_[:SECTORS]]
    top = np.r_[0, np.full(SECTORS, MOST_ABOVE_INDEX)]
    limits = {"bounds": (-index, np.full(n, MOST_ABOVE_INDEX)), "constraints": (C, -top, top)}

    def ours() -> Result:
        return solve(0.0, g, TRACKING_ERROR, M=LowRankUpdate(variances, B), **limits)

    root = sp.vstack([sp.csr_array(B.T), sp.diags_array(variances**0.5)])
    theirs = by_clarabel(QP(sp.csr_array((n, n)), g, TRACKING_ERROR, **limits), root)
    return Race(ours, {"Clarabel": theirs}, is_as_low_as_clarabel)


CASES = [
    Case("Low rank", "Limited-memory SR1", limited_memory, [100_000, 1_000_000]),
    Case("Low rank", "A portfolio", portfolio, [1500, 15_000]),
]

if __name__ == "__main__":
    run(CASES)
