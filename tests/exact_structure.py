"""Seeded problems with small integer entries, and so with exact zeros, ties and low rank, and a
reference that diagonalizes H on the null space of A. Random dense matrices have none of these."""

import numpy as np
from oracle import Problem

ZERO = 1e-11  # of the data, a singular value, an eigenvalue or a part of g below this is exactly 0


def draw(rng, *shape, density=None):
    density = density or rng.choice([0.25, 0.5, 1])
    return rng.integers(-2, 3, shape) * (rng.random(shape) < density) * 1.0


def zero_columns(rng):
    n = rng.integers(3, 11)
    return draw(rng, rng.integers(1, n + 2), n) * (rng.random(n) < 0.6), draw(rng, n // 2, n)


def repeated_rows(rng):
    n = rng.integers(3, 14)
    A = draw(rng, rng.integers(1, n), n)
    A = np.vstack([A, draw(rng, 2, len(A)) @ A, np.zeros(n)])
    return draw(rng, rng.integers(1, n + 1), n)[:, rng.integers(0, n, n)], rng.permutation(A)


def ties(rng):
    n = rng.integers(4, 14)
    A = np.zeros((rng.integers(1, n), n))
    for row in A:
        count = rng.integers(1, 4)
        row[rng.choice(n, count, replace=False)] = rng.choice([-2, -1, 1, 3], count)
    return draw(rng, rng.integers(1, n), n), A


def sparse(rng):
    n = rng.integers(38, 70)
    J = draw(rng, rng.integers(2, n + 20), n, density=3 / n) * (rng.random(n) < 0.8)
    return J, draw(rng, rng.integers(1, n // 2), n, density=4 / n)


def network(rng):
    """Some edges have no curvature."""
    nodes = rng.integers(5, 30)
    A = np.zeros((nodes, rng.integers(nodes, 3 * nodes)))
    for edge in A.T:
        edge[rng.choice(nodes, 2, replace=False)] = 1, -1
    return np.diag(rng.choice([0.0, 1, 2, 3], A.shape[1])), A


def unconstrained(rng):
    n = rng.choice([2, 3, 5, 9, 20, 45])
    return draw(rng, rng.integers(1, n + 1), n)[:, rng.integers(0, n, n)], np.zeros((1, n))


STRUCTURES = [zero_columns, repeated_rows, ties, sparse, network, unconstrained]


def pose(structure, seed):
    """The problem; and J and b, if H = J'J and g = -J'b."""
    rng = np.random.default_rng([STRUCTURES.index(structure), seed])
    J, A = structure(rng)
    n, H, radius = A.shape[1], J.T @ J, rng.choice([0.1, 5, 100, 1e4, np.inf])
    M = np.diag(rng.choice([0.25, 1, 4, 9], n) if rng.random() < 0.3 else np.ones(n))
    if (kind := rng.integers(4)) == 0:
        b = draw(rng, len(J))
        return Problem(H, -J.T @ b, radius, M, A), J, b
    if kind == 1:  # indefinite, but perhaps only off the null space of A
        B = A.T @ draw(rng, *A.shape) if rng.random() < 0.5 else draw(rng, n, n, density=2 / n)
        H = H + B + B.T
    normal = A.T @ draw(rng, len(A))
    g = [draw(rng, n), normal, H @ draw(rng, n) + normal, np.zeros(n)][rng.integers(4)]
    return Problem(H, g, radius, M, A), None, None


def shortest_minimizer(p):
    """None if the problem is unbounded. It is NaN if some zero of the problem is in doubt."""
    roots = np.sqrt(p.M.diagonal())
    _, singular, right = np.linalg.svd(p.A / roots)
    Z = right[np.sum(singular > ZERO) :].T / roots[:, None]
    d, V = np.linalg.eigh(Z.T @ p.H @ Z)
    c, size = (Z @ V).T @ p.g, abs(p.H).max() or 1
    small = np.r_[singular, abs(d) / size, abs(c[abs(d) < 1e-6 * size]) / (1 + abs(p.g).max())]
    if np.any((small > 1e-13) & (small < 1e-6)):
        return np.full(len(p.g), np.nan)
    d[abs(d) <= ZERO * size], c[abs(c) <= ZERO * abs(p.g).max()] = 0, 0
    pole = d.min(initial=0)
    low, high = 1e-60, 1e60
    z = -c / (d - pole + low)
    if p.radius == np.inf:
        return None if pole < 0 or c[d == 0].any() else Z @ V @ z
    if np.linalg.norm(z) <= p.radius:
        if pole < 0:
            z[0] = np.sqrt(p.radius**2 - z @ z + z[0] ** 2)
        return Z @ V @ z
    for _ in range(70):
        middle = np.sqrt(low * high)
        is_outside = np.linalg.norm(c / (d - pole + middle)) > p.radius
        low, high = (middle, high) if is_outside else (low, middle)
    return Z @ V @ (-c / (d - pole + high))
