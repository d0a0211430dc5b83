"""An independent judge, by dense eigendecomposition. It needs NumPy alone.

It shares no code with the solver. It removes M by a Cholesky factor and A by a basis of its null
space, then bisects the secular equation, measuring the multiplier from the pole so that hard cases
are exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

TOLERANCE = 1e-9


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
    g_norm: float
    H_norm: float


def length(v):
    size = np.abs(v).max(initial=0)
    return size * np.linalg.norm(v / size) if 0 < size < np.inf else size


def optimum(p):
    p = p.dense()
    basis = np.eye(p.g.size) if p.M is None else np.linalg.inv(np.linalg.cholesky(p.M).T)
    g_norm, H_norm = length(basis.T @ p.g), np.linalg.norm(basis.T @ p.H @ basis, 2)
    if p.A is not None:
        _, singular, right = np.linalg.svd(_unit_rows(p.A @ basis))
        basis = basis @ right[np.sum(singular > max(p.A.shape) * 1e-15) :].T
    x = np.zeros(p.g.size)
    if basis.size:
        d, vectors = np.linalg.eigh(basis.T @ p.H @ basis)
        c = vectors.T @ (basis.T @ p.g)
        x = basis @ (vectors @ _diagonal_minimizer(d, c, p.radius, p.equality))
    return Optimum(x, p.objective(x), g_norm, H_norm)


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
        natural = min(p.radius, best.g_norm / best.H_norm) if best.H_norm else p.radius
        if length(p.A @ x / _row_lengths(p.A)) > tolerance * max(length(x), natural):
            return "Ax != 0"
    # Rounding H by a few ulps moves the optimum this much, whatever the solver.
    reach = max(norm, p.norm(best.x))
    rounding = 1e-5 * (best.g_norm + best.H_norm * reach) * reach
    if p.objective(x) - best.value > tolerance * (abs(best.value) + rounding):
        return f"not optimal: q = {p.objective(x):.12g}, optimum {best.value:.12g}"
    return None


def misreport(p, result):
    """Why the objective, norm or multipliers do not belong to the step, or None."""
    x, y = result.x, result.y
    force = result.multiplier * (x if p.M is None else p.M @ x)
    size = length(p.g) + abs(p.H).sum(axis=0).max() * length(x) + length(force)
    if not abs(result.fun - p.objective(x)) <= TOLERANCE * size * length(x):
        return f"fun = {result.fun:.12g} is not the objective at x"
    if not abs(result.x_norm - p.norm(x)) <= TOLERANCE * p.norm(x):
        return f"x_norm = {result.x_norm:.12g} is not the norm of x"
    if result.multiplier < 0 and not p.equality:
        return "negative multiplier"
    residual = p.H @ x + p.g + force + (0 if p.A is None else p.A.T @ y)
    if not length(residual) <= 1e-7 * size:
        return f"the multipliers leave a residual of {length(residual) / size:.1e}"
    return None


def _row_lengths(A):
    lengths = np.sqrt((A * A).sum(axis=1))
    return np.where(lengths > 0, lengths, 1)


def _unit_rows(A):
    return A / _row_lengths(A)[:, None]


def _diagonal_minimizer(d, c, radius, equality):
    gaps = d - (d[0] if equality else min(d[0], 0.0))

    def step(shift):
        with np.errstate(all="ignore"):
            return np.where(c == 0, 0.0, -c / (gaps + shift))

    z = step(0.0)
    if length(z) <= radius:
        if equality or d[0] < 0:
            z[0] = radius * np.sqrt(1 - (length(z) / radius) ** 2)
        return z
    low, high = 1e-308, length(c) / radius
    for _ in range(100):
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if length(step(middle)) > radius else (low, middle)
    return step(high) * (radius / length(step(high)))
