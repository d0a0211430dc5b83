"""Sparse least squares: a step from J'J, refined against J itself.

J'J is right only to the square root of rounding, so its factor is just a preconditioner. The
corrections that it gives span a small space, on which the problem is a dense one in J.
"""

import dataclasses

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import WHOLE, Reals
from galahad_trs._front.session import Request, Session, lay_out
from galahad_trs._front.solver import Solver
from galahad_trs._least_squares import dense
from galahad_trs._least_squares.problem import EPS, Fit, Problem, length

_MOST_CORRECTIONS = 40  # a condition of 1e7 needs about 10
# A change of Jx, as a share of its terms, that is only rounding: inside, and on the boundary.
_SETTLED, _SETTLED_ON_BOUNDARY = 8 * EPS, 1e-13
_SAME_MISFIT = 1e-10
_DAMPING = 1e-4  # of J'J: enough that rounding does not move x along its null space
_WEAKEST = 5e-8  # singular value of J, with unit columns, that J'J resolves
_LARGEST_DENSE = 100_000  # entries of a J that is made dense if the corrections fail
_NULL = 32 * EPS  # a direction is in the null space if J leaves this share of its terms
_UNBOUNDED = 1e60  # stands for an infinite radius in J'J, which rounding may make look unbounded


class _Space:
    """A basis that is orthonormal in J'J + shift M, as far as the shift has stayed the same."""

    def __init__(self, p: Problem, multiplier: float) -> None:
        self._p = p
        self._V, self._MV = (np.empty((p.J.shape[1], 0)) for _ in range(2))
        self._JV = np.empty((p.J.shape[0], 0))
        self._squares = p.scales(multiplier) ** 2
        self._projector = Solver(self._squares, A=p.A)

    def extend(self, v: Reals, shift: float) -> None:
        p, before, Jv, sizes = self._p, np.abs(v), self._p.J @ v, []
        if p.equality:  # then the null space of J may count, so it must have a length
            shift = max(shift, (length(p.b) / p.radius or 1) ** 2)
        for _ in range(2):
            v = v - self._V @ (self._JV.T @ Jv + shift * (self._MV.T @ v))
            if p.A is not None and v.any():  # cancellation has magnified the error in Av = 0
                v = self._projector.solve(-self._squares * v, np.inf).x.astype(np.float64)
            Jv = p.J @ v
            sizes.append(np.hypot(length(Jv), np.sqrt(shift) * p.norm(v)))
        size = sizes[1]
        if np.all(abs(v) <= 1e-8 * before) or size < sizes[0] / 2:
            return  # what is left is rounding
        if size <= _NULL * length(p.magnitudes @ abs(v)) or self._V.shape[1] == len(v):
            return
        self._V, self._JV = np.c_[self._V, v / size], np.c_[self._JV, Jv / size]
        self._MV = np.c_[self._MV, p.times_M(v / size)]

    def minimize(self) -> Fit:
        p, count = self._p, self._V.shape[1]
        if count == 0:
            return Fit(np.zeros(len(self._V)), 0.0, False, 0)
        if p.M is None:
            root = np.linalg.qr(self._V, "r")
        else:
            gram = self._V.T @ self._MV
            sizes = np.sqrt(gram.diagonal())
            values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
            root = (vectors * np.sqrt(np.maximum(values, EPS))).T * sizes
        none = np.empty((0, count))
        small = dense.minimize(self._JV, p.b, p.radius, np.asarray(root, float), none, p.equality)
        small.x = self._V @ small.x
        if small.on_boundary:
            small.x *= p.radius / p.norm(small.x)
        return small


def _is_beyond_reach(p: Problem, session: Session, shift: float) -> bool:
    """Whether some direction is too weak for J'J to resolve, and yet is not in the null space.

    The corrections may miss such a direction. Removing all that they can reach from a random vector
    leaves only those, and the null space.
    """
    scales = p.scales(shift)
    v = np.random.default_rng(1).standard_normal(len(scales)) * scales
    v = session.precondition(v, shift)
    start = length(scales * v)
    for _ in range(_MOST_CORRECTIONS):
        Jv, size = p.J @ v, length(scales * v)
        strength = np.hypot(length(Jv), np.sqrt(shift) * p.norm(v))
        if size <= 1e-8 * start or length(Jv) <= _NULL * size:
            return False
        v = v - session.precondition(p.J.T @ Jv + shift * p.times_M(v), shift)
    return bool(strength < _WEAKEST * size)


def _mended(p: Problem, session: Session, fit: Fit) -> Fit:
    """The same step if it passes. If not, its multiplier may be only rounding: drop that, and
    correct x along the directions that J resolves well, which hardly changes its norm."""
    if p.check(fit)[2] or not fit.x.any():
        return fit
    fit = dataclasses.replace(fit, multiplier=0.0)
    shift = _DAMPING * (length(p.magnitudes @ abs(fit.x)) / p.norm(fit.x)) ** 2
    fit.x = fit.x - session.precondition(p.gradient(fit), shift)
    return fit


def fit(p: Problem) -> Fit:
    n, size = p.J.shape[1], p.magnitudes
    session = Session()
    session.load(lay_out(p.J.T @ p.J, p.M, p.A, n, WHOLE, "J"))
    g, radius = _arguments.gradient(-(p.J.T @ p.b)), p.radius if p.radius < np.inf else _UNBOUNDED
    first = session.attempt(Request(g, radius, 0, p.equality))
    factorizations, shift = first.factorizations + 1, max(first.multiplier, 0.0)
    best = Fit(first.x, first.multiplier, first.on_boundary, 0)
    space = _Space(p, best.multiplier)
    space.extend(best.x, shift)
    signs, calm = np.random.default_rng(0).choice([-1.0, 1.0], n), 0
    earlier = []

    for _ in range(_MOST_CORRECTIONS):
        if not shift / 2 <= max(best.multiplier, 0) <= 2 * shift:
            shift, factorizations = max(best.multiplier, 0.0), factorizations + 1
        r = p.gradient(best)
        space.extend(session.precondition(r, shift), shift)
        last, best = best, space.minimize()
        earlier.append(last)
        # Two errors are beyond any method: that of Jx - b, and that of J' times it.
        noise = EPS * signs * (size.T @ abs(p.J @ best.x - p.b))
        settled = _SETTLED_ON_BOUNDARY if best.on_boundary else _SETTLED
        floor = settled * length(size @ abs(best.x) + abs(p.b))
        floor += 4 * np.sqrt(abs(noise @ session.precondition(noise, shift)))
        calm = calm + 1 if length(p.J @ (best.x - last.x)) <= floor else 0
        if calm == 2:
            break
    if calm == 2 and not p.check(best)[2]:
        # On the boundary with J singular, corrections may only have stirred rounding into the step.
        misfit = length(p.J @ best.x - p.b) * (1 + _SAME_MISFIT) + floor
        as_good = (each for each in earlier[::-1] if length(p.J @ each.x - p.b) <= misfit)
        mended = (_mended(p, session, each) for each in as_good)
        best = next((each for each in mended if p.check(each)[2]), best)
    best.factorizations = factorizations
    best.converged = calm == 2 and not _is_beyond_reach(p, session, shift)
    if not best.converged and n * max(p.J.shape) <= _LARGEST_DENSE:
        return dense.fit(dataclasses.replace(p, J=p.J.toarray()))
    best.hard_case = first.hard_case and best.on_boundary and best.multiplier <= 0
    return best
