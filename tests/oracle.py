"""An independent judge, which needs NumPy alone and shares no code with the solver.

If the unknowns have like units, it finds the optimum by an eigendecomposition. If not, that loses
the small eigenvalues, and it bisects on the multiplier in scaled unknowns. Either way each error is
measured against its own terms, and never against a norm of H.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

TOLERANCE = 1e-9
ROUNDING = 2e-5  # times the tolerance and the terms of a sum: 90 times machine epsilon
VANISHING = 1e-140  # curvature below this share of H counts as rounding; see docs/accuracy.md


@dataclass
class Problem:
    """Minimize g'x + x'Hx/2 with ||x||_M <= radius (or ==) and Ax = 0."""

    H: Any
    g: np.ndarray
    radius: float
    M: Any = None
    A: Any = None
    equality: bool = False

    def converted(self, convert):
        H, M, A = (None if S is None else convert(S) for S in (self.H, self.M, self.A))
        return Problem(H, self.g, self.radius, M, A, self.equality)

    def dense(self):
        return self.converted(lambda S: S.toarray() if hasattr(S, "toarray") else S)

    def objective(self, x):
        wide = np.asarray(x, np.longdouble)
        return float(wide @ (self.g + self.H @ wide / 2))

    def norm(self, x):
        size = np.abs(x).max() or 1.0
        return size * np.sqrt(x / size @ (x / size if self.M is None else self.M @ (x / size)))


@dataclass
class Optimum:
    x: np.ndarray
    value: float
    multiplier: float


def length(v):
    size = np.abs(v).max(initial=0)
    return size * np.linalg.norm(v / size) if 0 < size < np.inf else size


def scales(p, multiplier):
    """The unit of each unknown in H + multiplier M."""
    return np.sqrt(abs(p.H.diagonal()) + abs(multiplier) * _metric_diagonal(p))


def optimum(p):
    p = p.dense()
    squares = scales(p, 0) ** 2 / _metric_diagonal(p)
    is_even = squares.max() <= 1e6 * squares[squares > 0].min(initial=np.inf)
    x, multiplier = _by_eigenvalues(p) if is_even else _by_bisection(p)
    return Optimum(x, p.objective(x), multiplier)


def fault(p, x, best=None, tolerance=TOLERANCE):
    """Why x is not a global minimizer, or None."""
    best, x = best or optimum(p), np.asarray(x, np.float64)
    if x.shape != p.g.shape or not np.isfinite(x).all():
        return "not finite"
    norm = p.norm(x)
    if norm > p.radius * (1 + tolerance):
        return f"outside the region: norm/radius - 1 = {norm / p.radius - 1:.1e}"
    if p.equality and norm < p.radius * (1 - tolerance):
        return f"off the boundary: norm/radius - 1 = {norm / p.radius - 1:.1e}"
    if p.A is not None:
        floor = _floor(p, abs(x) + abs(best.x), best.multiplier)
        if np.any(abs(p.A @ x) > tolerance * (abs(p.A) @ (abs(x) + floor))):
            return "Ax != 0"
    # Rounding each entry of H, M and g moves the objective this much, whatever the solver.
    rounding = ROUNDING * max(abs(v) @ _terms(p, v, best.multiplier) for v in (x, best.x))
    if p.objective(x) - best.value > tolerance * (abs(best.value) + rounding) + _vanishing(p, x):
        return f"not optimal: q = {p.objective(x):.12g}, optimum {best.value:.12g}"
    return None


def misreport(p, result):
    """Why the objective, norm or multipliers do not belong to the step, or None."""
    x, y, multiplier = result.x, result.y, result.multiplier
    terms = _terms(p, x, multiplier)
    if not abs(result.fun - p.objective(x)) <= TOLERANCE * (abs(x) @ terms) + _vanishing(p, x):
        return f"fun = {result.fun:.12g} is not the objective at x"
    if not abs(result.x_norm - p.norm(x)) <= TOLERANCE * p.norm(x):
        return f"x_norm = {result.x_norm:.12g} is not the norm of x"
    if not p.equality and (multiplier < 0 or result.fun > 0):
        return "negative multiplier, or uphill"
    residual = p.H @ x + p.g + multiplier * (x if p.M is None else p.M @ x)
    if p.A is not None:
        residual, terms = residual + p.A.T @ y, terms + abs(p.A).T @ abs(y)
    floor = _floor(p, abs(x), multiplier) + 1e-60 * np.abs(x).max()
    # An unknown with no curvature of its own has no unit but that of the region.
    terms += (p.H.diagonal() == 0) * abs(result.fun) / p.radius * np.sqrt(_metric_diagonal(p))
    if p.A is not None:  # which passes the floor on to rows where H is empty
        terms += VANISHING**0.5 * abs(p.H).max() * np.abs(x).max()
    if not np.all(abs(residual) <= TOLERANCE * (terms + _terms(p, floor, multiplier))):
        return "the multipliers leave a residual"
    return None


def _vanishing(p, x):
    """Of the objective. It matters only if every term of the optimum is exactly zero."""
    return VANISHING * abs(p.H).max() * np.abs(x).max() * np.abs(x).max()


def _metric_diagonal(p):
    return np.ones(p.g.size) if p.M is None else p.M.diagonal()


def _terms(p, x, multiplier):
    """The size of what is added up in each row of Hx + g + multiplier Mx."""
    force = abs(x) if p.M is None else abs(p.M) @ abs(x)
    return abs(p.H) @ abs(x) + abs(p.g) + abs(multiplier) * force


def _floor(p, size, multiplier):
    """For each unknown, what it would be if it were as large as the largest in its own unit."""
    s, longest = scales(p, multiplier), p.radius / np.sqrt(_metric_diagonal(p))
    reach = np.max(s * size + 1e-5 * np.divide(abs(p.g), s, out=0 * s, where=s > 0))
    return np.divide(reach, s, out=longest, where=reach < s * longest)


def _by_eigenvalues(p):
    basis = np.eye(p.g.size) if p.M is None else np.linalg.inv(np.linalg.cholesky(p.M).T)
    if p.A is not None:
        _, singular, right = np.linalg.svd(_unit_rows(p.A @ basis))
        basis = basis @ right[np.sum(singular > max(p.A.shape) * 1e-15) :].T
    if not basis.size:
        return np.zeros(p.g.size), 0.0
    d, vectors = np.linalg.eigh(basis.T @ p.H @ basis)
    z, multiplier = _diagonal_minimizer(d, vectors.T @ (basis.T @ p.g), p.radius, p.equality)
    return basis @ (vectors @ z), multiplier


def _by_bisection(p):
    M = np.eye(p.g.size) if p.M is None else p.M
    rank = 0
    if p.A is not None:
        even = _unit_rows(_unit_rows(_unit_rows(p.A).T).T)
        rank = np.linalg.matrix_rank(even, max(p.A.shape) * 1e-15)
    if rank == p.g.size:
        return np.zeros(rank), 0.0

    def inside(multiplier):
        """The step and the softest direction, if the first exists and is in the region."""
        s = np.sqrt(scales(p, multiplier) ** 2 + 1e-200)
        Z = np.linalg.svd(_unit_rows(p.A / s))[2][rank:].T if rank else np.eye(len(s))
        Z = Z / s[:, None]
        d, vectors = np.linalg.eigh(Z.T @ (p.H + multiplier * M) @ Z)
        if d[0] <= 4e-16:
            return None
        x = -Z @ (vectors @ (vectors.T @ (Z.T @ p.g) / d))
        return (x, Z @ vectors[:, 0]) if p.norm(x) <= p.radius else None

    if not p.equality and (found := inside(0.0)):
        return found[0], 0.0
    # Doubles are ordered as their bits are, so 64 halvings reach neighbours.
    top = int(np.float64(1e150).view(np.int64))
    low, high = -top if p.equality else 0, top
    while high - low > 1:
        middle = (low + high) // 2
        value = np.sign(middle) * np.int64(abs(middle)).view(np.float64)
        low, high = (low, middle) if inside(value) else (middle, high)
    multiplier = np.sign(high) * np.int64(abs(high)).view(np.float64)
    x, u = inside(multiplier)
    u = u / p.norm(u)
    along, missing = u @ M @ x / p.radius, 1 - (p.norm(x) / p.radius) ** 2
    move = missing / (along + np.copysign(np.sqrt(along**2 + missing), along)) if missing else 0
    ends = [x + p.radius * move * u] + [x] * (not p.equality)
    return min(ends, key=p.objective), multiplier


def _row_lengths(A):
    lengths = np.sqrt((A * A).sum(axis=1))
    return np.where(lengths > 0, lengths, 1)


def _unit_rows(A):
    return A / _row_lengths(A)[:, None]


def _diagonal_minimizer(d, c, radius, equality):
    pole = d[0] if equality else min(d[0], 0.0)
    gaps = d - pole

    def step(shift):
        with np.errstate(all="ignore"):
            return np.where(c == 0, 0.0, -c / (gaps + shift))

    z = step(0.0)
    if length(z) <= radius:
        if equality or d[0] < 0:
            z[0] = radius * np.sqrt(1 - (length(z) / radius) ** 2)
        return z, -pole
    low, high = 1e-308, length(c) / radius
    for _ in range(100):
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if length(step(middle)) > radius else (low, middle)
    return step(high) * (radius / length(step(high))), high - pole
