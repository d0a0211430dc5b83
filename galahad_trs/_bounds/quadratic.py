"""g'x + x'Hx/2 on the faces of a box, as problems for the pipeline."""

import math
import sys
from collections.abc import Iterator
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import (
    DENSE,
    DIAGONAL,
    LOWER,
    OPERATOR,
    WHOLE,
    Operand,
    Operator,
    Reals,
    times,
)
from galahad_trs._bounds import start
from galahad_trs._bounds.box import Box, Mask, read_metric, widened
from galahad_trs._bounds.search import STATIONARY, Outcome, norm
from galahad_trs._bounds.solve import bounded_step
from galahad_trs._bounds.units import Units, scaled
from galahad_trs._errors import NotFinite, Unbounded
from galahad_trs._front.errors import LIMIT_REACHED
from galahad_trs._front.session import LARGEST_TO_FORM, Matrices, Request, Session, Step
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg.matrices import inner

_FOR_OPERATOR = 1e-10  # the residual, as a share of the gradient, if the caller names none
_NO_Y = np.empty(0)
_LOOSEST = 0.5  # rtol on a face, and in a local step by products


class _OutOfFactorizations(Exception):
    """It carries the unknowns that were fixed, which are a feasible point."""


class Quadratic:
    """A client of one session. Faces have a session of their own, which keeps the last analysis."""

    def __init__(self, session: Session, name: str = "H") -> None:
        self._session, self._name = session, name
        self._matrices: Matrices | None = None

    @cached_property
    def _faces(self) -> Session:
        return Session(self._name)

    def _read(self, request: Request, is_quick: bool) -> None:
        """Follow the session's matrices."""
        self._request, self.factorizations, self.products = request, 0, 0
        self._is_quick = is_quick
        if self._matrices is not self._session.matrices:
            (H, M, _), n = self._session.matrices, len(request.g)
            self.metric = read_metric(M, n)
            self._matrices, self._has_M = self._session.matrices, M is not None
            self._given = Operand(*H)
            for name in ("_H", "_magnitudes"):
                vars(self).pop(name, None)
        if self._given.layout == OPERATOR:
            vars(self).pop("_H", None)

    @cached_property
    def _H(self) -> Any:
        H, n = self._given, len(self.metric)
        if H.layout == OPERATOR and n <= LARGEST_TO_FORM and not self._request.rtol:
            H = Operand(DENSE, WHOLE, n, np.array([times(H.values, unit) for unit in np.eye(n)]))
        return _arguments.whole(H, n, is_exact=not self._is_quick)

    @cached_property
    def _magnitudes(self) -> Any:
        return abs(self._H)

    def _times(self, v: Reals) -> Reals:
        if not v.any():
            return np.zeros(len(v))
        self.products += 1
        product = times(self._H, v)
        if type(self._H) is Operator and not is_finite(product):
            raise NotFinite(
                self._name, "must be finite, but a product with it holds NaN or infinity"
            )
        return product

    def gradient(self, x: Reals) -> Reals:
        return self._request.g + self._times(x)

    def terms(self, x: Reals) -> Reals:
        if type(self._H) is Operator:
            return abs(self._request.g) + float(np.abs(self._times(x)).max())
        return abs(self._request.g) + times(self._magnitudes, abs(x))

    def value_terms(self, x: Reals) -> float:
        return inner(self.terms(x), abs(x))

    def curvature(self, d: Reals) -> float:
        return inner(d, self._times(d))

    def value(self, x: Reals) -> float:
        return self._request.f + inner(self._request.g, x) + self.curvature(x) / 2

    def _restricted(self, free: Mask, shift: float) -> Any:
        """H + shift M on the face. Cutting it out takes less time than padding it to the pattern of
        H would save in analysis: 0.6 to 0.9 of the whole, on grids, bands and random graphs."""
        H, at, shifts = self._H, np.flatnonzero(free), shift * self.metric
        if type(H) is np.ndarray:
            return (H + shifts)[at] if H.ndim == 1 else H[np.ix_(at, at)] + np.diag(shifts[at])
        if type(H) is not Operator:
            H = H + sys.modules["scipy.sparse"].diags_array(shifts) if shift else H
            return H[at][:, at]

        def product(v: Reals) -> Reals:
            wide = widened(v, free)
            return (H(wide.copy()) + shifts * wide)[at]

        given = SimpleNamespace(shape=(len(at), len(at)), matvec=product, dtype=H.dtype)
        return Operator(given, self._name)

    def _solve_on(
        self, free: Mask, request: Request, shift: float = 0.0, normal: Reals | None = None
    ) -> Step:
        n = int(free.sum())
        H = _arguments.symmetric(self._restricted(free, shift), self._name, n, LOWER, "g")
        M = Operand(DIAGONAL, WHOLE, n, self.metric[free]) if self._has_M else None
        A = None if normal is None else Operand(DENSE, WHOLE, 1, normal[free])
        self._faces.load((H, M, A))
        left = min(
            self._request.most_factorizations - self.factorizations, request.most_factorizations
        )
        step = self._faces.attempt(
            request._replace(g=request.g[free], most_factorizations=max(left, 0))
        )
        self.factorizations += step.factorizations
        self.products += step.products
        return Step.of(vars(step), x=widened(step.x, free))

    def minimize(self, free: Mask, fixed: Reals, radius: float, residual: float) -> Step:
        g, rtol = self.gradient(fixed), self._request.rtol
        if rtol and residual:
            rtol = min(residual / (norm(g * free, 1 / self.metric) or residual), _LOOSEST)
        step = self._solve_on(free, self._request._replace(g=g, radius=radius, rtol=rtol))
        if step.status == LIMIT_REACHED and not rtol:
            raise _OutOfFactorizations(fixed)
        return step

    def local_step(
        self, free: Mask, gradient: Reals, multiplier: float, x: Reals, reach: float
    ) -> Reals:
        request = Request(gradient, reach, rtol=self._request.rtol, on_trust=True)
        normal = self.metric * x if multiplier else None
        return self._solve_on(free, request, multiplier, normal).x

    def proves(self, outcome: Outcome, z: Reals, box: Box, radius: float) -> bool:
        """With the multipliers of the bounds moved into g, x must be the step without bounds."""
        free, x = box.lower < box.upper, outcome.x
        if type(self._H) is Operator or not free.any():
            return not free.any()
        balance = -self._times(x) - outcome.multiplier * self.metric * x  # g - z, uncancelled
        g = np.where(z == 0, self._request.g, balance)
        # Inside, any region will do, and a vast one would only find rounding.
        near = radius if outcome.multiplier else min(radius, 2 * norm(x, self.metric) or radius)
        step = self._solve_on(free, request := Request(g, near))
        if step.certified and self._faces.is_as_good(request, x[free], _NO_Y, outcome.multiplier):
            return True
        # That is too strict if most of the objective is owed to the bounds. By weak duality, x is
        # no further from the minimum with them than it is from this one.
        step = step if near == radius else self._solve_on(free, Request(g, radius))
        half, slope = self.curvature(x) / 2, inner(self._request.g, x)
        return step.certified and inner(g, x) + half - step.fun < STATIONARY * abs(slope + half)

    def _starts(self, box: Box, radius: float, hints: list[Reals], quick: bool) -> Iterator[Reals]:
        """The best of all first. If H is not convex, the others may yet lead further."""
        g, points = self._request.g, [box.clip(each) for each in hints]
        if quick or type(self._H) is Operator:
            points.append(start.sampled_point(self, g, box, radius))
        else:
            for scaling in [self.metric] + [np.ones(len(g))] * self._has_M:
                points.append(start.best_point(self._H, g, box, radius, self.metric, scaling))
        points = [x * min(1, radius / (norm(x, self.metric) or radius)) for x in points]
        unique = {x.tobytes(): x for x in points}.values()
        yield from sorted(unique, key=self.value)[: 1 if quick else None]

    def quick_step(self, request: Request, box: Box, rounds: int, hints: list[Reals]) -> Step:
        """For a minimizer: no worse than the projected gradient's, or than any clipped hint."""
        self._read(request, True)
        return bounded_step(
            self, box, request.radius, request.rtol,
            lambda radius: self._starts(box, radius, hints, True), rounds,
        )  # fmt: skip

    def lowest(self, request: Request, cone: Box) -> Step:
        """With g = 0: a step of negative curvature in a box whose bounds are 0 or infinite. It may
        miss one that leaves a bound, which is NP-hard to find, but not one among the others."""
        self._read(request, True)
        free = cone.lower < cone.upper
        while free.any() and (step := self._solve_on(free, request)).fun < 0:
            ways = sorted((step.x, -step.x), key=lambda x: -norm(cone.clip(x), self.metric))
            for x in map(cone.clip, ways):
                if x.any() and (fun := self.value(x := x / norm(x, self.metric))) < 0:
                    return Step.of(vars(step), x=x, fun=fun)
            if cone.holds(ways[0]):  # so the curvature was only rounding
                break
            free = free & (cone.clip(ways[0]) == ways[0])
        return Step.of({"x": request.g, "fun": 0.0}, products=self.products, status=0)

    def step(self, request: Request, box: Box) -> Step:
        try:
            plain = self._session.attempt(request)
        except Unbounded:
            plain = None
        is_idle = plain is not None and plain.status == 0 and box.holds(plain.x)
        if not is_idle or self._session.matrices[1] is not None:  # M must be diagonal even then
            self._read(request, False)
        hints = []
        if plain is not None:
            if is_idle:
                return Step.of(vars(plain), z=np.zeros(len(plain.x)))
            self.factorizations, self.products = plain.factorizations, plain.products
            hints = [plain.x, -plain.x]
        if type(self._H) is Operator:
            return self._search(box, hints)
        reach = min(np.abs(hints[0]).max() if hints else math.inf, np.abs(box).max())
        return self._search_in(Units.of_quadratic(self._H, request.g, reach), box, hints)

    def _search_in(self, units: Units, box: Box, hints: list[Reals]) -> Step:
        request, (room, radius) = self._request, units.region(box, self._request.radius)
        g = scaled(request.g, units.x - units.fun)
        self._request, self._matrices = request._replace(g=g, radius=radius, f=0.0), None
        self._H = scaled(self._H, 2 * units.x - units.fun)  # until `_read` takes it anew
        vars(self).pop("_magnitudes", None)
        hints = [scaled(box.clip(each), -units.x) for each in hints]
        return units.restore(self._search(room, hints), box, request.f)

    def _search(self, box: Box, hints: list[Reals]) -> Step:
        request = self._request
        rtol = request.rtol or _FOR_OPERATOR * (type(self._H) is Operator)
        try:
            return bounded_step(
                self, box, request.radius, rtol,
                lambda radius: self._starts(box, radius, hints, False), None,
            )  # fmt: skip
        except _OutOfFactorizations as error:
            x = min(error.args[0], 0 * request.g, key=self.value)
            return Step.of({"x": x, "fun": self.value(x)}, status=LIMIT_REACHED)
