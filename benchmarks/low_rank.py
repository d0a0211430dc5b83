"""Steps with a `LowRankUpdate`: limited-memory SR1 beside NumPy, and portfolios beside Clarabel."""

from collections.abc import Iterator
from functools import partial

import clarabel
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from boxes import HEADING, Array, Pair, compare, require, rng
from common import publish

from galahad_trs import LowRankUpdate, Result, solve

MEMORY, FACTORS, SECTORS = 10, 40, 11
TRACKING_ERROR, MOST_ABOVE_INDEX = 0.03, 0.02


def diagonal_step(d: Array, c: Array) -> Array:
    """In the unit ball, by Newton's method on the secular equation. It ignores the hard case."""
    shift = max((abs(c) - d).max(), 0)
    while (squares := (x := -c / (d + shift)) @ x) > 1 + 1e-10:
        shift += (np.sqrt(squares) - 1) * squares / (x @ (x / (d + shift)))
    return x


def by_orthonormal_basis(U: Array, weights: Array, g: Array) -> Array:
    """The method of Brust, Erway and Marcia, for the identity as the base."""
    Q, R = la.qr(U, mode="economic", check_finite=False)
    values, vectors = np.linalg.eigh(R * weights @ R.T)
    along = g @ Q
    length = np.linalg.norm(rest := g - Q @ along)
    y = diagonal_step(np.r_[1 + values, 1], np.r_[along @ vectors, length])
    return Q @ (vectors @ y[:-1]) + y[-1] / length * rest


def limited_memory(n: int) -> Pair:
    U, g = rng.standard_normal((n, MEMORY)) / n**0.5, rng.standard_normal(n) / n**0.5
    weights = np.r_[-3, np.geomspace(1, 1000, MEMORY - 1)]

    def ours() -> Result:
        return solve(LowRankUpdate(1.0, U, weights), g, 1.0)

    theirs = partial(by_orthonormal_basis, U, weights, g)
    require(ours(), (x := theirs()) @ (g + LowRankUpdate(1.0, U, weights) @ x / 2))
    return ours, theirs


def portfolio(n: int) -> Pair:
    """The most return within a tracking error, as in examples/portfolio.py."""
    B, variances = 0.05 * rng.standard_normal((n, FACTORS)), rng.uniform(0.15, 0.45, n) ** 2
    B[:, 0] = 0.16 * (1 + 0.3 * rng.standard_normal(n))
    index, g = rng.dirichlet(np.ones(n)), 0.02 * rng.standard_normal(n)
    C = np.r_[np.ones((1, n)), rng.integers(SECTORS, size=n) == np.c_[:SECTORS]]
    top = np.r_[0, np.full(SECTORS, MOST_ABOVE_INDEX)]

    def ours() -> Result:
        M, bounds = LowRankUpdate(variances, B), (-index, MOST_ABOVE_INDEX)
        return solve(0.0, g, TRACKING_ERROR, M=M, bounds=bounds, constraints=(C, -top, top))

    eye, root = sp.eye_array(n), sp.vstack([sp.csr_array(B.T), sp.diags_array(variances**0.5)])
    parts = C, -C[1:], eye, -eye, np.zeros((1, n)), -root
    A = sp.csc_matrix(sp.vstack([sp.csr_array(part) for part in parts]))
    b = np.r_[
        top, top[1:], np.full(n, MOST_ABOVE_INDEX), index, TRACKING_ERROR, [0] * (FACTORS + n)
    ]
    cones = [
        clarabel.ZeroConeT(1),
        clarabel.NonnegativeConeT(2 * (SECTORS + n)),
        clarabel.SecondOrderConeT(1 + FACTORS + n),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1

    def theirs() -> float:
        solver = clarabel.DefaultSolver(sp.csc_matrix((n, n)), g, A, b, cones, settings)
        return float(solver.solve().obj_val)

    value = theirs()
    require(ours(), value + 1e-5 * abs(value))  # its step is feasible only to its tolerance
    return ours, theirs


def rows() -> Iterator[list[str]]:
    yield from compare("Limited-memory SR1", "QR and `eigh`", limited_memory, (10**5, 10**6), 1)
    yield from compare("A portfolio", "Clarabel", portfolio, (1500, 15_000), 1)


if __name__ == "__main__":
    publish("performance.md", "low_rank", [HEADING, *rows()])
