"""Sparse problems of any size whose minimizer is known, because it is chosen first.

If K is positive semidefinite, Ax = 0 and ||x||_M = radius, then x minimizes the problem with
H = K - multiplier M and g = -Kx - A'y.
"""

import numpy as np
import scipy.sparse as sp
from oracle import Optimum, Problem

KINDS = [
    "boundary", "interior", "hard", "nearly_hard", "repeated", "saddle",
    "singular", "ill_conditioned", "zero", "minus_identity", "other_units",
]  # fmt: skip
SHAPES = ["band", "scrambled_band", "grid", "arrow"]
VARIANTS = ["ball", "sphere", "M", "A", "A_long", "A_awkward", "M_A_sphere"]


def _edges(rng, shape, n):
    """The two ends of each edge of a connected graph."""
    nodes = np.arange(n)
    jumps = [1, int(np.sqrt(n))] if shape == "grid" else [1, 2][: rng.integers(1, 3)]
    ends = [(nodes[:-jump], nodes[jump:]) for jump in jumps]
    if shape == "arrow":
        ends += [(np.full(n - 1, hub), np.delete(nodes, hub)) for hub in (0, n // 2)]
    return np.concatenate(ends, axis=1)


def _edge_matrix(i, j, weights, n, sign):
    """The sum over edges of weight (e_i + sign e_j)(e_i + sign e_j)'."""
    values = np.r_[weights, weights, sign * weights, sign * weights]
    return sp.csr_array((values, (np.r_[i, j, i, j], np.r_[i, j, j, i])), shape=(n, n))


def _constraints(rng, variant, n, kept):
    """Rows that are orthogonal to both vectors in `kept`."""
    columns = rng.integers(0, n - 2, (max(2, n // 20), 1)) + np.arange(3)
    values = np.cross(*(v[columns] for v in kept))
    start = np.arange(0, columns.size + 1, 3)
    A = sp.csr_array((values.ravel(), columns.ravel(), start), shape=(len(columns), n))
    if "long" in variant:
        Q, rows = np.linalg.qr(np.transpose(kept))[0], rng.standard_normal((2, n))
        A = sp.csr_array(rows - rows @ Q @ Q.T)
    if "awkward" in variant:
        A = sp.csr_array(sp.vstack([A, A[[0]] + A[[1]], 0 * A[[0]]]))
    return A


def plant(kind, shape, variant, n, seed):
    """A problem and its optimum."""
    rng = np.random.default_rng([seed, n, KINDS.index(kind), SHAPES.index(shape)])
    i, j = _edges(rng, shape, n)
    degree = np.bincount(np.r_[i, j])
    weights = rng.uniform(0.5, 2, len(i)) / np.maximum(degree[i], degree[j])
    M = None
    if "M" in variant:  # like a finite-element mass matrix, it is not diagonally dominant
        i_M, j_M = _edges(rng, "grid" if shape == "grid" else "band", n)
        B = _edge_matrix(i_M, j_M, rng.uniform(0.5, 1, len(i_M)), n, 1)
        M = sp.csr_array(B @ B / 16 + 0.1 * sp.eye_array(n))
    metric = sp.eye_array(n) if M is None else M

    # A graph's Laplacian is semidefinite, with one constant null vector for each component.
    if kind == "repeated":
        weights *= (i < n // 2) == (j < n // 2)
    if kind == "ill_conditioned":
        weights *= 10 ** rng.uniform(-4, 4, len(i))
    K = _edge_matrix(i, j, weights, n, -1)
    lift = {"boundary": -1, "interior": -1, "other_units": -1, "ill_conditioned": -3}.get(kind)
    if kind == "nearly_hard":
        lift = rng.uniform(-13, -4)
    if lift is not None:
        K = K + 10.0**lift * sp.eye_array(n)
    multiplier = 0.0 if kind in ("interior", "singular") else rng.uniform(0.1, 3)
    if "sphere" in variant and kind in ("boundary", "hard", "saddle"):
        multiplier *= rng.choice([-1, 1])
    if kind in ("zero", "minus_identity"):
        K = (multiplier if kind == "zero" else rng.integers(2)) * metric

    x = np.ones(n) if kind == "saddle" else rng.standard_normal(n) + rng.uniform(0, 3)
    g, A = -(K @ x) * (kind != "saddle"), None
    if "A" in variant:
        A = _constraints(rng, variant, n, [x, x + rng.random(n) if kind == "saddle" else x * 0 + 1])
        g = g - A.T @ rng.standard_normal(A.shape[0])
    if "awkward" in variant:
        A = sp.csr_array(sp.diags_array(2.0 ** rng.integers(-60, 60, A.shape[0])) @ A)

    cost, unit = 10 ** rng.uniform(-30, 30, 2) if kind == "other_units" else (1, 1)
    H, x = sp.csr_array((K - multiplier * metric) * (cost / unit**2)), x * unit
    p = Problem(H, g * (cost / unit), 1, M, A, "sphere" in variant)
    p.radius = p.norm(x) * (1 if multiplier or p.equality else 3)
    if shape == "scrambled_band":
        order = rng.permutation(n)
        p = p.converted(lambda S: S[:, order] if S is A else S[order][:, order])
        p.g, x = p.g[order], x[order]
    return p, Optimum(x, p.objective(x), multiplier * cost / unit**2)
