"""Problems in which each unknown has its own unit, with a minimizer that is chosen first.

H + multiplier M = DKD, where D spans many powers of ten and K is well conditioned, or singular in
the hard case. Rounding the entries of such an H hardly moves the optimum, however large they are.
"""

import numpy as np
import scipy.sparse as sp
from oracle import Optimum, Problem

KINDS = ["interior", "boundary", "hard", "nearly_hard", "saddle"]
VARIANTS = ["ball", "sphere", "M", "in_M", "diagonal", "A", "A_short", "A_dependent", "M_A_sphere"]


def _laplacian(rng, n):
    """Of a ring with some chords. Its null vector is constant."""
    i = np.r_[np.arange(n), rng.integers(0, n, n // 2)]
    j = (i + np.r_[np.ones(n, int), rng.integers(1, 30, n // 2)]) % n
    W = sp.csr_array((rng.uniform(0.2, 0.5, len(i)), (i, j)), shape=(n, n))
    return sp.diags_array((W + W.T).sum(axis=1)) - W - W.T


def _rows(rng, variant, z):
    """Rows that are orthogonal to z and to the constant vector."""
    n = len(z)
    if "short" in variant or "dependent" in variant:
        columns = 3 * rng.permutation(n // 3)[: 1 + n // 10, None] + np.arange(3)
        columns = np.r_[columns, (columns[: n // 10] + 1) % n]
        values = np.cross(z[columns], np.ones(3)) if np.ptp(z) else [1.0, -3, 2] + 0 * columns
        start = np.arange(0, columns.size + 1, 3)
        A = sp.csr_array((values.ravel(), columns.ravel(), start), shape=(len(columns), n))
        return sp.vstack([A, A[[0]] - 2 * A[[-1]]], "csr") if "dependent" in variant else A
    Q, rows = np.linalg.qr(np.c_[np.ones(n), z])[0], rng.standard_normal((min(n - 2, 3), n))
    return sp.csr_array(rows - rows @ Q @ Q.T)


def plant(kind, variant, n, span, seed):
    """A sparse problem of three or more unknowns, and its optimum."""
    rng = np.random.default_rng([seed, n, span, KINDS.index(kind), VARIANTS.index(variant)])
    d, unit = 10 ** rng.permutation(np.r_[0, span, rng.uniform(0, span, n - 2)]), sp.eye_array(n)
    lift = {"hard": 0, "saddle": 0, "nearly_hard": 10 ** rng.uniform(-12, -4)}.get(kind, 0.5)
    K, z = _laplacian(rng, n), np.ones(n) if kind == "saddle" else rng.standard_normal(n)
    if variant == "diagonal":
        K = sp.diags_array(1.0 * (d > 1))
        z = 1.0 * (d == 1) if kind == "saddle" else z
    K = K + lift * unit
    M = _laplacian(rng, n) + 0.3 * unit if variant.startswith("M") else unit
    multiplier = 0.0 if kind == "interior" else 10 ** rng.uniform(-2, 2)
    if "sphere" in variant:
        multiplier = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2)

    g, A, D = -(K @ z) * (kind != "saddle"), None, sp.diags_array(d)
    if "A" in variant:
        A = _rows(rng, variant, z)
        g, A = g - A.T @ rng.standard_normal(A.shape[0]), sp.csr_array(A @ D)
    H, g, x = D @ K @ D - multiplier * M, d * g, z / d
    if variant == "in_M":  # the same problem, with the units moved from H to M
        M = sp.diags_array(d**-2.0)
        H, g, x = K - multiplier * M, g / d, z
    p = Problem((H + H.T) / 2, g, 1, M if "M" in variant else None, A, "sphere" in variant)
    p = p.converted(sp.csr_array)
    p.radius = p.norm(x) * (1 if multiplier else 10 ** rng.uniform(0.1, 3))
    return p, Optimum(x, p.objective(x), multiplier)
