"""Golub and Kahan's bidiagonalization of J, in the norm of M and on the null space of A.

With the step kept inside the region, this is LSQR with the right damping.
"""

import math
from collections.abc import Iterator

import numpy as np

from galahad_trs._arguments import Reals, times
from galahad_trs._engine.answer import ILL_CONDITIONED, Answer
from galahad_trs._engine.models.products import LargeProblem
from galahad_trs._engine.routes.ridge import Bidiagonal
from galahad_trs._linalg import EPS
from galahad_trs._linalg.reductions import length_of

_KEPT_NUMBERS = 1 << 25  # in the vectors that are kept: 256 MB. A second pass makes the others.
_STEPS_PER_UNKNOWN, _MOST_STEPS = 20, 50_000  # as for Lanczos
_LARGEST_ORTHOGONAL = 2000  # up to this order, that costs less than the products it saves
# x is the exact step for a J whose column j differs by r[j] / ||Jx - b||, where r is the gradient
# of the Lagrangian. So this is a backward error: a fraction of each column, or of an operator's
# norm.
_COLUMN_ERROR = 2e-14
_OF_MULTIPLIER = 1e-13  # r relative to multiplier * x, which also bounds the gap
# At most this fraction of the steps comes after convergence. If J is singular, a few more would
# start to magnify rounding along its null space.
_CHECK_EVERY = 32


class GolubKahan:
    def __init__(self, p: LargeProblem, b: Reals, error: float = _COLUMN_ERROR) -> None:
        self._p, self._ridge, self._error = p, Bidiagonal(), error
        free = min(p.shape)
        is_orthogonal = p.is_operator and p.shape[1] <= _LARGEST_ORTHOGONAL
        self._basis = np.empty(((free + 1) * is_orthogonal, p.shape[1]))  # the first that are kept
        self.most_steps = min(_STEPS_PER_UNKNOWN * (free + 10), _MOST_STEPS)
        self._alpha: list[float] = []
        self._beta: list[float] = []
        self._kept: list[Reals] = []
        self._resume: tuple[Reals, Reals, float] | None = None  # at the last vector that is kept
        self._u, self._v = b, np.zeros(p.shape[1])
        self._norm = 0.0  # of J, about

    @property
    def steps(self) -> int:
        return len(self._alpha)

    def _next(self, u: Reals, v: Reals, alpha: float | None) -> tuple[Reals, Reals, float, float]:
        """The next u and v, and their lengths alpha and beta. The first u is b."""
        p = self._p
        u = u.copy() if alpha is None else p.product(v) - alpha * u
        beta = length_of(u)
        u *= 1 / beta if beta > EPS * self._norm else 0
        w = p.transposed_product(u) - beta * p.times_M(v)
        overlap = self._orthogonalize(w)
        if (alpha := p.norm(v := p.divide_by_M(w))) < overlap:  # so its rounding is large in v
            self._orthogonalize(w)
            alpha = p.norm(v := p.divide_by_M(w))
        return u, v * (1 / alpha if alpha > 0 else 0), alpha, beta

    def _orthogonalize(self, w: Reals) -> float:
        """In place. Return the length of what was taken away."""
        if not len(basis := self._basis[: len(self._kept)]):
            return 0.0
        w -= self._p.times_M(times(basis.T, overlaps := times(basis, w)))
        return length_of(overlaps)

    def _advance(self) -> None:
        alpha = self._alpha[-1] if self._alpha else None
        self._u, self._v, alpha, beta = self._next(self._u, self._v, alpha)
        self._norm = max(self._norm, math.hypot(alpha, beta if self._alpha else 0))
        self._alpha.append(alpha if alpha > 8 * self._p.precision * self._norm else 0)
        self._beta.append(beta)
        if len(self._kept) < max(_KEPT_NUMBERS // len(self._v), 1):
            if len(self._kept) < len(self._basis):
                self._basis[len(self._kept)] = self._v
            self._kept.append(self._v)
            self._resume = self._u, self._v, alpha

    def _vectors(self) -> Iterator[Reals]:
        yield from self._kept
        assert self._resume is not None
        u, v, alpha = self._resume
        while True:
            u, v, alpha, _ = self._next(u, v, alpha)
            yield v

    def _has_converged(self, z: Reals, multiplier: float, rtol: float) -> bool:
        alpha, beta, k = np.array(self._alpha), np.array(self._beta), len(z)
        misfit = np.append(alpha[:k] * z, 0) + np.append(-beta[0], beta[1:] * z)
        p, size, residual = self._p, length_of(misfit), alpha[k] * beta[k] * abs(z[-1])
        if size <= p.precision * beta[0] or residual <= rtol * alpha[0] * beta[0]:
            return True
        slack = p.precision / EPS
        if residual <= slack * _OF_MULTIPLIER * multiplier * length_of(z):
            return True
        # r lies along M times the last vector.
        fraction = 1 / self._norm if p.is_operator else np.max(abs(p.times_M(self._v)) / p.columns)
        return bool(residual * fraction <= slack * self._error * size)

    def solve(self, radius: float, rtol: float, most_steps: int) -> Answer:
        target, most_steps = max(len(self._alpha) - 1, 1), min(most_steps, self.most_steps)
        while True:
            while len(self._alpha) <= target and (not self._alpha or self._alpha[-1] > 0):
                self._advance()
            z = np.empty(len(self._alpha) - 1)
            if not z.size:  # the gradient is zero
                return Answer(np.zeros(self._p.shape[1]), 0.0, False)
            multiplier, on_boundary, is_found = self._ridge.find(
                np.array(self._alpha), np.array(self._beta), radius, z
            )
            converged = is_found and self._has_converged(z, multiplier, rtol)
            if converged or len(z) >= most_steps or self._alpha[-1] == 0:
                break
            target = min(len(z) + 1 + len(z) // _CHECK_EVERY, most_steps)
        x = np.zeros(self._p.shape[1])
        for weight, v in zip(z, self._vectors(), strict=False):
            x += weight * v
        if on_boundary or self._p.norm(x) > radius:  # lost orthogonality has changed its norm
            x *= radius / self._p.norm(x)
        return Answer(x, multiplier, on_boundary, status=0 if converged else ILL_CONDITIONED)
