"""Problems with linear constraints, and an independent check of their KKT conditions."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose

from galahad_trs import solve


@dataclass
class Constrained:
    H: np.ndarray
    g: np.ndarray
    radius: float
    M: np.ndarray
    bounds: tuple
    C: np.ndarray
    sides: tuple
    x: np.ndarray  # a feasible point; for a planted problem, a minimizer

    def value(self, x):
        return x @ (self.g + self.H @ x / 2)

    def solve(self, form=np.asarray, **options):
        constraints = form(self.C), *self.sides
        given = {"M": form(self.M), "bounds": self.bounds, "constraints": constraints} | options
        return solve(form(self.H), self.g, self.radius, **given)

    def in_units(self, unknowns, rows):
        both, bounds = np.outer(unknowns, unknowns), tuple(side / unknowns for side in self.bounds)
        C, sides = self.C * np.outer(rows, unknowns), tuple(side * rows for side in self.sides)
        return Constrained(
            self.H * both,
            self.g * unknowns,
            self.radius,
            self.M * both,
            bounds,
            C,
            sides,
            self.x / unknowns,
        )


def _sides_around(rng, values):
    """And multipliers of the right signs, of which a third are 0 though their side is active."""
    below, above = rng.choice([0, 0.25, 2, np.inf], (2, values.size), p=[0.3, 0.2, 0.2, 0.3])
    signs = np.where(above == 0, 1, -1.0 * (below == 0))
    return (values - below, values + above), signs * rng.integers(0, 3, values.size)


def planted(rng, n, rank, multiplier=0.0, density=1.0):
    """Convex, with repeated rows. All numbers are exact, and so are the KKT conditions."""
    m = rng.integers(1, 2 * n + 1) if n <= 10 else n // 2
    B = rng.integers(-3, 4, (rank, n)) * (rng.random((rank, n)) < density) * 1.0
    C = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < density) * 1.0
    C[rng.integers(m)] = C[rng.integers(m)]
    x, F = rng.integers(-8, 9, n) / 4, rng.integers(-1, 2, n) * (rng.random(n) < density)
    x[0] = x[0] or 1
    H, M = B.T @ B, np.eye(n) + rng.integers(2) * np.outer(F, F)
    (sides, w), (bounds, minus_z) = _sides_around(rng, C @ x), _sides_around(rng, x)
    g = -minus_z - C.T @ w - H @ x - multiplier * M @ x
    radius = np.sqrt(x @ M @ x) * (1 + 1e-12 if multiplier else rng.choice([3, np.inf]))
    return Constrained(H, g, radius, M, bounds, C, sides, x)


def indefinite(rng, n):
    """0 is feasible, and is on some of the sides."""
    B, C = rng.standard_normal((n, n)), rng.standard_normal((n, n))
    sides = np.full(n, -np.inf), rng.random(n) * (rng.random(n) < 0.7)
    g, bounds = rng.standard_normal(n) * rng.choice([0, 1]), (-rng.random(n), rng.random(n))
    return Constrained(B + B.T, g, rng.uniform(0.2, 2), np.eye(n), bounds, C, sides, np.zeros(n))


def check_kkt(p, result):
    x, w, z, multiplier = result.x, result.w, result.z, result.multiplier
    values, (lower, upper) = p.C @ x, p.sides
    slack = 1e-9 * abs(p.C).sum(axis=1) * abs(x).max()
    assert np.all((lower - slack <= values) & (values <= upper + slack))
    assert np.all((p.bounds[0] <= x) & (x <= p.bounds[1]))
    assert np.sqrt(x @ p.M @ x) <= p.radius * (1 + 1e-9)
    terms = abs(p.H) @ abs(x) + abs(p.g) + abs(p.C.T) @ abs(w) + multiplier * abs(p.M) @ abs(x)
    assert_allclose(p.H @ x + p.g + multiplier * p.M @ x + p.C.T @ w, z, atol=1e-9 * terms.max())
    assert np.all((w <= 0) | (values >= upper - slack))
    assert np.all((w >= 0) | (values <= lower + slack))
    assert np.all((z <= 0) | (x == p.bounds[0]))
    assert np.all((z >= 0) | (x == p.bounds[1]))
    assert multiplier == 0 or result.on_boundary
    assert_allclose(result.fun, p.value(x), atol=1e-12 * (terms @ abs(x)))


def least_curvature_on_face(p, result):
    x, n = result.x, len(result.x)
    on_side = np.any([abs(p.C @ x - side) < 1e-9 for side in p.sides], axis=0)
    on_bound = (x == p.bounds[0]) | (x == p.bounds[1])
    normals = [np.zeros(n), *p.C[on_side], *np.eye(n)[on_bound], result.multiplier * p.M @ x]
    _, values, directions = np.linalg.svd(normals)
    Z = directions[np.count_nonzero(values > 1e-10) :]
    return np.linalg.eigvalsh(Z @ (p.H + result.multiplier * p.M) @ Z.T).min(initial=np.inf)


def by_enumeration(H, g, N, b):
    """The minimizer of a definite quadratic subject to Nx <= b, or None, from every face."""
    n = len(g)
    for size in range(n + 1):
        for face in map(list, itertools.combinations(range(len(b)), size)):
            K = np.block([[H, N[face].T], [N[face], np.zeros((size, size))]])
            if np.linalg.matrix_rank(K) == n + size:
                x, w = np.split(np.linalg.solve(K, np.r_[-g, b[face]]), [n])
                if np.all(w > -1e-10) and np.all(N @ x < b + 1e-10):
                    return x
    return None
