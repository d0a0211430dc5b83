"""The short programs that a user of NumPy and SciPy might write. All ignore the hard case."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxopt.cholmod
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, splu

Array = np.ndarray
Divide = Callable[[Array], Array]  # solves with H + shift I
Factorize = Callable[[float], Divide]  # takes the shift, and raises unless the sum is definite
TOLERANCE, MOST_ITERATIONS = 1e-10, 40


def by_newton(d: Array, c: Array, radius: float = 1.0) -> Array:
    """Diagonal problems, which may be stacked, by Newton's method on the secular equation."""
    c = c / radius
    shift = np.maximum((abs(c) - d).max(-1, keepdims=True), 0)
    for _ in range(MOST_ITERATIONS):
        shifted = d + shift
        x = c / shifted
        squares = np.vecdot(x, x)[..., None]
        if squares.max() <= 1 + TOLERANCE:
            break
        slope = np.vecdot(x, x / shifted)[..., None]
        shift += np.maximum(np.sqrt(squares) - 1, 0) * squares / slope
    return -radius * x


def by_eigh(H: Array, g: Array, radius: float = 1.0) -> Array:
    """`g` may be stacked, or both may."""
    d, Q = np.linalg.eigh(H)
    if H.ndim == 2:
        return by_newton(d, g @ Q, radius) @ Q.T
    return np.einsum("kij,kj->ki", Q, by_newton(d, np.einsum("ki,kij->kj", g, Q), radius))


def by_factors(factorize: Factorize, g: Array, radius: float, negativity: float = 0.0) -> Array:
    """The iteration of Moré and Sorensen. No eigenvalue of H is below -`negativity`."""
    shift, low, high = 0.0, 0.0, np.linalg.norm(g) / radius + negativity
    x = np.zeros_like(g)
    for _ in range(MOST_ITERATIONS):
        try:
            divide = factorize(shift)
        except (ArithmeticError, np.linalg.LinAlgError):
            low = shift
        else:
            x = divide(-g)
            excess = np.linalg.norm(x) / radius - 1
            if abs(excess) <= TOLERANCE or (shift == 0 and excess < 0):
                break
            low, high = (shift, high) if excess > 0 else (low, shift)
            shift += excess * (x @ x) / (x @ divide(x))
        if not low < shift <= high:
            shift = (low + high) / 2
    return x


def by_lanczos(H: Any, g: Array, radius: float, rtol: float) -> Array:
    """GLTR with no reorthogonalization. It tests the residual at every tenth product."""
    norm = np.linalg.norm(g)
    basis, diagonal, below = [g / norm], [], []
    while True:
        v = H @ basis[-1]
        if below:
            v -= below[-1] * basis[-2]
        diagonal.append(v @ basis[-1])
        v -= diagonal[-1] * basis[-1]
        length = np.linalg.norm(v)
        if len(basis) % 10 == 0:
            d, Q = la.eigh_tridiagonal(diagonal, below)
            y = Q @ by_newton(d, norm * Q[0], radius)
            if not length * abs(y[-1]) > rtol * norm:
                return sum(weight * vector for weight, vector in zip(y, basis, strict=True))
        below.append(length)
        basis.append(v / length)


def gershgorin(H: Any) -> float:
    """A bound for `by_factors`."""
    d = H.diagonal()
    return max((abs(H).sum(axis=0) - abs(d) - d).max(), 0)


def dense_factors(H: Array) -> Factorize:
    def factorize(shift: float) -> Divide:
        K = H.copy().T
        K[np.diag_indices_from(K)] += shift
        factor = la.cho_factor(K, lower=True, overwrite_a=True, check_finite=False)
        return partial(la.cho_solve, factor, check_finite=False)

    return factorize


def band_factors(band: Array) -> Factorize:
    """`band` holds the diagonal, and then those below it."""

    def factorize(shift: float) -> Divide:
        if len(band) == 2:
            d, e, info = la.lapack.dpttrf(band[0] + shift, band[1, :-1])
            if info:
                raise np.linalg.LinAlgError
            return lambda v: la.lapack.dpttrs(d, e, v)[0]
        K = band.copy(order="F")
        K[0] += shift
        factor = la.cholesky_banded(K, overwrite_ab=True, lower=True, check_finite=False)
        return partial(la.cho_solve_banded, (factor, True), check_finite=False)

    return factorize


def for_cholmod(H: Any) -> cvxopt.spmatrix:
    lower = sp.tril(H, format="coo")
    return cvxopt.spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int), H.shape)


def cholmod_factors(H: cvxopt.spmatrix) -> Factorize:
    """One analysis serves every shift."""
    factor, places = cvxopt.cholmod.symbolic(H), range(H.size[0])
    eye = cvxopt.spmatrix(1.0, places, places)

    def divide(v: Array) -> Array:
        cvxopt.cholmod.solve(factor, x := cvxopt.matrix(v))
        return np.ravel(x)

    def factorize(shift: float) -> Divide:
        cvxopt.cholmod.numeric(H + shift * eye, factor)
        return divide

    return factorize


def schur_factors(d: Array, A: Array) -> Factorize:
    """For a positive diagonal H, in the null space of a dense A."""

    def factorize(shift: float) -> Divide:
        root = 1 / np.sqrt(d + shift)
        B = A * root
        S = la.cho_factor(B @ B.T)
        return lambda v: root * (root * v - la.cho_solve(S, B @ (root * v)) @ B)

    return factorize


def kkt_factors(d: Array, A: Any, order: str) -> Factorize:
    """For a positive diagonal H, in the null space of a sparse A."""

    def factorize(shift: float) -> Divide:
        K = sp.block_array([[sp.diags_array(d + shift), A.T], [A, None]], format="csc")
        lu = splu(K, order, diag_pivot_thresh=0.1)
        return lambda v: lu.solve(np.r_[v, np.zeros(A.shape[0])])[: len(d)]

    return factorize


def normal_products(J: Any) -> Factorize:
    """Conjugate gradients with J'J, in place of its factors."""

    def factorize(shift: float) -> Divide:
        K = LinearOperator((J.shape[1],) * 2, lambda v: J.T @ (J @ v) + shift * v, dtype=float)
        return lambda v: cg(K, v, rtol=TOLERANCE)[0]

    return factorize


def fit_together(model: Callable[..., Array], t: Array, Y: Array, p0: Array) -> Array:
    """Levenberg and Marquardt's method on stacked curves, to the tolerance of MINPACK."""
    tolerance, eye = np.sqrt(np.finfo(float).eps), np.eye(len(p0))
    P, damping, left = np.tile(p0, (len(Y), 1)), np.full(len(Y), 1e-3), np.arange(len(Y))

    def residuals(p: Array) -> Array:
        return model(t, *p.T[..., None]) - Y[left]

    r = residuals(P)
    for _ in range(MOST_ITERATIONS):
        p, cost = P[left], np.vecdot(r, r)
        h = tolerance * abs(p)
        J = np.stack([residuals(p + h * unit) - r for unit in eye], axis=1) / h[..., None]
        H = J @ J.mT * (1 + damping[left, None, None] * eye)
        trial = p - np.linalg.solve(H, J @ r[..., None])[..., 0]
        new = residuals(trial)
        gain = cost - np.vecdot(new, new)
        is_better = gain > 0
        P[left[is_better]], r[is_better] = trial[is_better], new[is_better]
        damping[left] *= np.where(is_better, 0.1, 10)
        is_done = abs(gain) <= tolerance * cost
        left, r = left[~is_done], r[~is_done]
        if not left.size:
            break
    return P
