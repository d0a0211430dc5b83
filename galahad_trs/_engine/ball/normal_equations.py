"""Sparse least squares by a step from J'J, refined against J itself.

J'J is right only to the square root of rounding, so its factor is just a preconditioner. The
corrections that it gives span a small space, on which the problem is a dense one in J.
"""

import dataclasses
from typing import Any

import numpy as np

from galahad_trs._arguments import DIAGONAL, WHOLE, Operand, Reals
from galahad_trs._engine.answer import ILL_CONDITIONED, Answer
from galahad_trs._engine.ball.dual import Dual
from galahad_trs._engine.ball.gram import GramSolver
from galahad_trs._engine.models.products import LargeProblem
from galahad_trs._galahad.log import logger
from galahad_trs._linalg import EPS
from galahad_trs._linalg.reductions import length_of

_MOST_CORRECTIONS = 40  # a condition of 1e7 needs about 10
# A change of Jx, as a fraction of its terms, that is only rounding: inside, and on the boundary.
_SETTLED, _SETTLED_ON_BOUNDARY = 8 * EPS, 1e-13
_SAME_MISFIT = 1e-10
_SHORTENED_TO_ROUNDING = 1e-8  # a vector that is shortened this much is rounding
_DAMPING = 1e-4  # of J'J: enough that rounding does not move x along its null space
_LARGEST_DENSE = 4_000_000  # entries of a J that is made dense if the corrections fail
_NULL = 32 * EPS  # a direction is in the null space if J leaves this fraction of its terms
_UNBOUNDED = 1e60  # stands for an infinite radius in J'J, which rounding may make look unbounded


class _Space:
    """A basis that is orthonormal in J'J + shift M, as far as the shift has stayed the same."""

    def __init__(self, p: LargeProblem, dense: Any, radius: float, equality: bool) -> None:
        self._p, self._dense, self._radius, self._equality = p, dense, radius, equality
        self._V, self._MV = (np.empty((p.shape[1], 0)) for _ in range(2))
        self._JV = np.empty((p.shape[0], 0))

    def extend(self, v: Reals, shift: float) -> None:
        p, before, Jv, sizes = self._p, np.abs(v), self._p.product(v), []
        if self._equality:  # then the null space of J may count, so it must have a length
            shift = max(shift, (length_of(p.b) / self._radius or 1) ** 2)
        for _ in range(2):
            v = v - self._V @ (self._JV.T @ Jv + shift * (self._MV.T @ v))
            if p.A is not None and v.any():  # cancellation has magnified the error in Av = 0
                v = p.divide_by_M(p.times_M(v))
            Jv = p.product(v)
            sizes.append(np.hypot(length_of(Jv), np.sqrt(shift) * p.norm(v)))
        size = sizes[1]
        if np.all(abs(v) <= _SHORTENED_TO_ROUNDING * before) or size < sizes[0] / 2:
            return  # what is left is rounding
        if size <= _NULL * length_of(p.magnitudes @ abs(v)) or self._V.shape[1] == len(v):
            return
        self._V, self._JV = np.c_[self._V, v / size], np.c_[self._JV, Jv / size]
        self._MV = np.c_[self._MV, p.times_M(v / size)]

    def minimize(self) -> Answer:
        """On the basis that makes M diagonal too. That loses only what the norm hardly sees."""
        p, count = self._p, self._V.shape[1]
        if count == 0:
            return Answer(np.zeros(len(self._V)), 0.0, False)
        if p.M is None:
            root = np.linalg.qr(self._V, "r")
        else:
            gram = self._V.T @ self._MV
            sizes = np.sqrt(gram.diagonal())
            values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
            root = (vectors * np.sqrt(np.maximum(values, EPS))).T * sizes
        _, lengths, turn = np.linalg.svd(root)
        M = Operand(DIAGONAL, WHOLE, count, np.maximum(lengths, EPS * lengths[0]) ** 2)
        self._dense.load(self._JV @ turn.T, p.b, M, None, 0)
        small: Answer = self._dense.solve(self._radius, self._equality)
        small.x = self._V @ (turn.T @ small.x)
        if small.on_boundary:
            small.x *= self._radius / p.norm(small.x)
        return small


class NormalEquations:
    def __init__(self, p: LargeProblem, gram: GramSolver, dense: Any, dual: Dual) -> None:
        """`dense` is a SquaresSolver for small problems."""
        self._p, self._gram, self._dense, self._dual = p, gram, dense, dual

    def seconds(self) -> float:
        return self._gram.seconds()

    def _without_multiplier(self, found: Answer) -> Answer:
        """If that is only rounding, drop it, and correct x along the directions that J resolves
        well, which hardly changes its norm."""
        p, found = self._p, dataclasses.replace(found, multiplier=0.0)
        if found.x.any():
            shift = _DAMPING * (length_of(p.magnitudes @ abs(found.x)) / p.norm(found.x)) ** 2
            found.x = found.x - self._gram.precondition(p.gradient(found), shift)
        return found

    def _noise(self, found: Answer, shift: float) -> float:
        """In Jx. Two errors are beyond any method: that of Jx - b, and that of J' times it."""
        p, signs = self._p, np.random.default_rng(0).choice([-1.0, 1.0], len(found.x))
        error = EPS * signs * (p.magnitudes.T @ abs(p.product(found.x) - p.b))
        fraction = _SETTLED_ON_BOUNDARY if found.on_boundary else _SETTLED
        floor = fraction * length_of(p.magnitudes @ abs(found.x) + abs(p.b))
        return float(floor + 4 * np.sqrt(abs(error @ self._gram.precondition(error, shift))))

    def _first_to_pass(
        self, steps: list[Answer], noise: float, radius: float, equality: bool
    ) -> Answer:
        """On the boundary with J singular, corrections may only have stirred rounding into the
        step. So if the last fails, look back among those that fit as well."""
        p = self._p
        misfit = length_of(p.product(steps[-1].x) - p.b) * (1 + _SAME_MISFIT) + noise
        for each in (each for each in steps[::-1] if length_of(p.product(each.x) - p.b) <= misfit):
            for mend in (dataclasses.replace, self._without_multiplier):
                if (step := self._submit(mend(each), radius, equality)).certified:
                    return step
        return self._submit(steps[-1], radius, equality)

    def _submit(self, found: Answer, radius: float, equality: bool) -> Answer:
        """Convexity proves nothing for a negative multiplier, so that takes a factor of J'J."""
        p, shift = self._p, found.multiplier
        if shift >= 0:
            return self._dual.submit(
                found, radius, equality, lambda _, r: self._gram.precondition(r, shift)
            )
        step = self._dual.submit(found, radius, equality)
        step.certified = self._gram.certifies(-(p.J.T @ p.b), radius, found)
        step.status = 0 if step.certified else ILL_CONDITIONED
        return step

    def _is_mostly_null(self, v: Reals) -> bool:
        """If J is singular, a solve magnifies rounding along its null space. Such a correction is
        harmless as it stands, but in the space it would invite a vast move for a tiny gain."""
        p = self._p
        return length_of(p.product(v)) < _SHORTENED_TO_ROUNDING * length_of(p.magnitudes @ abs(v))

    def solve(self, radius: float, equality: bool, rtol: float) -> Answer:
        """With an `rtol` above 0, a step that meets it is returned as it is, with no proof."""
        p = self._p
        first = self._gram.solve(-(p.J.T @ p.b), min(radius, _UNBOUNDED), equality)
        factorizations, shift = first.factorizations + 1, max(first.multiplier, 0.0)
        steps, calm = [Answer(first.x, first.multiplier, first.on_boundary)], 0
        space = _Space(p, self._dense, radius, equality)
        space.extend(first.x, shift)
        while calm < 2 and len(steps) <= _MOST_CORRECTIONS:
            if rtol and not equality and p.relative_residual(steps[-1]) <= rtol:
                return dataclasses.replace(steps[-1], factorizations=factorizations)
            if not shift / 2 <= max(steps[-1].multiplier, 0) <= 2 * shift:
                shift, factorizations = max(steps[-1].multiplier, 0.0), factorizations + 1
            correction = self._gram.precondition(p.gradient(steps[-1]), shift)
            corrected = Answer(steps[-1].x - correction, 0.0, False)
            is_inside = not (equality or steps[-1].on_boundary) and p.norm(corrected.x) < radius
            if is_inside and self._is_mostly_null(correction):
                steps.append(corrected)
            else:
                space.extend(correction, shift)
                steps.append(space.minimize())
            noise = self._noise(steps[-1], shift)
            calm = calm + 1 if length_of(p.product(steps[-1].x - steps[-2].x)) <= noise else 0
        if calm == 2:
            best = self._first_to_pass(steps, noise, radius, equality)
        else:
            best = self._dual.submit(steps[-1], radius, equality)
        if not best.certified and p.shape[0] * p.shape[1] <= _LARGEST_DENSE:
            logger.debug("J'J has not given a certified step, so J is made dense")
            self._dense.load_as_given(p.J.toarray(), p.b, p.M, p.A)
            exact: Answer = self._dense.solve(radius, equality)
            return exact
        best.factorizations = factorizations
        best.hard_case = first.hard_case and best.on_boundary and best.multiplier <= 0
        return best
