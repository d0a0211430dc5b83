"""Seeded families of dense problems, each aimed at one way in which solvers fail."""

import numpy as np
from oracle import Problem


def _orthogonal(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def _rotate(rng, d, c, radius):
    Q = _orthogonal(rng, d.size)
    H = (Q * d) @ Q.T
    return (H + H.T) / 2, Q @ c, radius


def _near_pole(rng, n, leak):
    d, c = rng.uniform(0.5, 5, n), rng.standard_normal(n)
    k = min(n, int(rng.integers(1, 3)))
    d[:k], c[:k] = -rng.uniform(0.1, 3), leak
    radius = (np.linalg.norm(c[k:] / (d[k:] - d[0])) + 0.1) * rng.uniform(1.1, 10)
    return _rotate(rng, d, c, radius)


def indefinite(rng, n):
    return _rotate(rng, rng.standard_normal(n), rng.standard_normal(n), 10 ** rng.uniform(-2, 2))


def convex(rng, n):
    return _rotate(rng, rng.uniform(0.1, 5, n), rng.standard_normal(n), 10 ** rng.uniform(-1, 2))


def hard(rng, n):
    return _near_pole(rng, n, 0.0)


def nearly_hard(rng, n):
    return _near_pole(rng, n, 10 ** rng.uniform(-13, -3))


def saddle(rng, n):
    return _rotate(rng, rng.standard_normal(n), np.zeros(n), 10 ** rng.uniform(-2, 2))


def gauss_newton(rng, n):
    J = rng.standard_normal((max(1, n // 2), n))
    return J.T @ J, J.T @ rng.standard_normal(len(J)), 10 ** rng.uniform(-1, 3)


def ill_conditioned(rng, n):
    d = 10 ** rng.uniform(-6, 6, n) * rng.choice([1, 1, 1, -1], n)
    return _rotate(rng, d, rng.standard_normal(n), 10 ** rng.uniform(-3, 3))


def other_units(rng, n):
    H, g, radius = indefinite(rng, n)
    cost, unit = 10 ** rng.uniform(-15, 15), 10 ** rng.uniform(-12, 12)
    return cost * H / unit**2, cost * g / unit, radius * unit


def extreme_radius(rng, n):
    H, g, _ = (convex if rng.random() < 0.5 else indefinite)(rng, n)
    return H, g, 10 ** rng.uniform(-25, 25)


def spherical(rng, n):
    """H is 0, I or -I, and g is often 0."""
    g = rng.standard_normal(n) * rng.integers(2)
    return rng.integers(-1, 2) * np.eye(n), g, 10 ** rng.uniform(-2, 2)


def integers(rng, n):
    """Exact zeros, ties and singular matrices, as people type them."""
    L = np.tril(rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 2 / n)).astype(float)
    g = rng.integers(-1, 2, n) * (rng.random(n) < 0.5)
    return L + np.tril(L, -1).T, g.astype(float), float(rng.choice([0.5, 1, 2, 10]))


MODELS = [
    indefinite, convex, hard, nearly_hard, saddle, gauss_newton,
    ill_conditioned, other_units, extreme_radius, spherical, integers,
]  # fmt: skip
VARIANTS = ["ball", "sphere", "M", "M_sphere", "A", "A_awkward", "M_A", "M_A_sphere"]


def pose(model, variant, n, seed):
    """Embed the model so that it keeps its character under M and on the null space of A."""
    rng = np.random.default_rng([seed, n, MODELS.index(model), VARIANTS.index(variant)])
    H, g, radius = model(rng, n)
    A = M = None
    if "A" in variant:
        m = int(rng.integers(1, 4))
        Q = _orthogonal(rng, n + m)
        wide = np.diag(np.abs(H).max() * rng.standard_normal(n + m))
        wide[:n, :n] = H
        H, g = Q @ wide @ Q.T, Q @ np.r_[g, np.abs(g).max() * rng.standard_normal(m)]
        A = rng.standard_normal((m, m)) @ Q[:, n:].T
    if "M" in variant:
        B = rng.standard_normal((g.size, g.size))
        M = B @ B.T / g.size + 0.1 * np.eye(g.size)
        L = np.linalg.cholesky(M)
        H, g, A = L @ H @ L.T, L @ g, None if A is None else A @ L.T
    if "awkward" in variant:
        A = np.vstack([A, 2 * A[0], 0 * A[0]]) * 2.0 ** rng.integers(-60, 60, (len(A) + 2, 1))
    return Problem((H + H.T) / 2, g, radius, M, A, "sphere" in variant)
