"""Dense least squares, by orthogonal factorizations of J with its columns scaled.

At a shift, the SVD of [J; sqrt(shift) M^1/2] gives an F with F'(J'J + shift M)F = I. A second SVD
diagonalizes F'MF, which leaves a diagonal problem for TRS. That one loses only directions that
hardly count in the norm, and the loss vanishes as the shift nears the multiplier.
"""

import numpy as np

from galahad_trs._arguments import SPARSE, WHOLE, Operand, Reals
from galahad_trs._front.solver import solve
from galahad_trs._least_squares.problem import EPS, Fit, Problem, length
from galahad_trs._linalg.rank import RANK_TOLERANCE, independent_rows

_MOST_SHIFTS = 60  # each resolves another 1e12 or so in the spread of the units
_ON_BOUNDARY = 1e-14


def _dense(S: Reals) -> Reals:
    return np.asarray(S.toarray() if hasattr(S, "toarray") else S, np.float64)


def _column_lengths(B: Reals) -> Reals:
    sizes = np.abs(B).max(axis=0, initial=0)
    return np.asarray(sizes * np.linalg.norm(B / np.where(sizes > 0, sizes, 1), axis=0))


def _independent(A: Reals) -> Reals:
    m, n = A.shape
    start, column = np.arange(m + 1, dtype=np.intc) * n, np.tile(np.arange(n, dtype=np.intc), m)
    rows = Operand(SPARSE, WHOLE, m, np.ascontiguousarray(A), start, column)
    return A[independent_rows(rows, n, RANK_TOLERANCE)]


def _null_space(A: Reals) -> Reals:
    """Of independent rows, by elimination, which unlike QR keeps the digits of small columns."""
    A, pivots = A.copy(), []
    for i in range(len(A)):
        pivots.append(int(np.argmax(abs(A[i]))))
        row = A[i] / A[i, pivots[-1]]
        taken = np.outer(A[:, pivots[-1]], row)
        A -= taken
        A[abs(A) <= 4 * EPS * abs(taken)] = 0
        A[i] = row
    free = np.setdiff1d(np.arange(A.shape[1]), pivots)
    Z = np.zeros((A.shape[1], len(free)))
    Z[free, np.arange(len(free))], Z[pivots] = 1, -A[:, free]
    return Z


def _factorize(
    R: Reals, c: Reals, root: Reals, A: Reals, shift: float, rows: int
) -> tuple[Reals, Reals, Reals]:
    """F; the u for which Fu is the step at this shift; and the null space, if there is one."""
    stacked = np.vstack([R, np.sqrt(shift) * root]) if shift > 0 else R
    scales = _column_lengths(stacked)
    scales[scales == 0] = scales[scales > 0].min(initial=1)
    Z = _null_space(A / scales)
    stacked = stacked / scales @ Z if len(A) else stacked / scales
    U, singular, Vt = np.linalg.svd(stacked, full_matrices=len(stacked) < Z.shape[1])
    noise = EPS * (4 + np.sqrt(max(rows, len(scales)))) * singular.max(initial=1)
    rank = int(np.sum(singular > noise))
    V = (Z @ Vt.T if len(A) else Vt.T) / scales[:, None]
    F, null = V[:, :rank] / singular[:rank], V[:, rank:]
    if null.size and rank:  # of all the minimizers, take the shortest
        null = null / _column_lengths(null)
        F -= null @ np.linalg.lstsq(root @ null, root @ F, rcond=None)[0]
    # RF is the top of U too, and has more digits of it where the shift outweighs R.
    top = np.where(_column_lengths(abs(R) @ abs(F)) < 0.1, R @ F, U[: len(c), :rank])
    return F, top.T @ c, null


def minimize(J: Reals, b: Reals, radius: float, root: Reals, A: Reals, equality: bool) -> Fit:
    """M is root'root, and the rows of A are independent."""
    n, shift = J.shape[1], 0.0
    triangle = np.asarray(np.linalg.qr(np.c_[J, b], "r") if len(J) > n else np.c_[J, b])[:n]
    for count in range(1, _MOST_SHIFTS + 1):
        F, u, null = _factorize(triangle[:, :n], triangle[:, n], root, A, shift, len(J))
        x = F @ u
        norm = length(root @ x)
        if shift == 0 and norm <= radius and not equality:
            return Fit(x, 0.0, norm == radius, count)
        if shift == 0 and norm <= radius and null.size:
            way = null[:, 0] / length(root @ null[:, 0])
            along, missing = (root @ way) @ (root @ x) / radius, 1 - (norm / radius) ** 2
            x += radius * (np.sqrt(along**2 + missing) - along) * way
            return Fit(x, 0.0, True, count, hard_case=True)

        _, singular, Vt = np.linalg.svd(root @ F, full_matrices=False)
        unit = singular[0]
        singular = np.maximum(singular / unit, EPS)
        step = solve(singular**-2, -(Vt @ u) / singular, radius / unit, equality=True)
        x = F @ (Vt.T @ (step.x / singular))
        multiplier = shift + step.multiplier / unit / unit
        error = abs(length(root @ x) / radius - 1)
        # x came as a difference from the step at the shift, so that must not be much longer.
        is_near = abs(multiplier - shift) <= shift / 2 or norm <= 2 * radius
        if (is_near and error <= _ON_BOUNDARY) or max(multiplier, 0) == shift:
            break
        if abs(multiplier - shift) <= 1e-6 * shift:
            break
        shift = max(multiplier, 0.0)
    if not equality:
        multiplier = max(multiplier, 0.0)
    return Fit(x * (radius / length(root @ x)), multiplier, True, count, step.hard_case)


def fit(p: Problem) -> Fit:
    n = p.J.shape[1]
    root = np.eye(n) if p.M is None else np.linalg.cholesky(_dense(p.M)).T
    A = np.empty((0, n)) if p.A is None else _independent(_dense(p.A))
    return minimize(p.J, p.b, p.radius, np.asarray(root, np.float64), A, p.equality)
